import { PoolClosedError } from 'foundation-utils';
import { expect, it, vi } from 'vitest';
import { eventually, usePostgres } from '../support/postgres.js';
import { tenantPools } from './recipes.js';

const database = await usePostgres();

const optionsOf = (tenant) => ({ ...database.login, application_name: `tenant ${tenant}` });
const TENANTS = `FROM pg_stat_activity WHERE application_name LIKE 'tenant %'`;
const connectedTenants = () => database.column(`SELECT application_name ${TENANTS} ORDER BY 1`);

it('serves each tenant from its own pool, within one limit', async () => {
  const spy = vi.fn(optionsOf);
  await using tenants = tenantPools(3, spy);
  const text = `SELECT current_setting('application_name') AS name, count(*)::int AS open ${TENANTS}`;
  const callers = Array.from({ length: 40 }, (_, index) => String(index % 8));

  const results = await Promise.all(callers.map((tenant) => tenants.poolOf(tenant).query(text)));

  const rows = results.map((result) => result.rows[0]);
  expect(rows.map(({ name }) => name)).toEqual(callers.map((tenant) => `tenant ${tenant}`));
  expect(Math.max(...rows.map(({ open }) => open))).toBeLessThanOrEqual(3);
  expect(spy).toHaveBeenCalledTimes(8);
});

it('closes the pool of a tenant who leaves, and makes a new one if they return', async () => {
  await using tenants = tenantPools(3, optionsOf);
  const first = tenants.poolOf('ann');
  await Promise.all([first.query('SELECT 1'), tenants.poolOf('bo').query('SELECT 1')]);

  await tenants.remove('ann');

  await eventually(connectedTenants).toEqual(['tenant bo']);
  expect(first.ended).toBe(true);
  expect((await tenants.poolOf('ann').query('SELECT 1')).rowCount).toBe(1);
});

it('lets running queries finish at the end, closes every pool and makes no more', async () => {
  const tenants = tenantPools(3, optionsOf);
  const slow = ['ann', 'bo'].map((tenant) => tenants.poolOf(tenant).query('SELECT pg_sleep(0.1)'));

  await tenants[Symbol.asyncDispose]();

  expect((await Promise.all(slow)).map(({ rowCount }) => rowCount)).toEqual([1, 1]);
  await eventually(connectedTenants).toEqual([]);
  expect(() => tenants.poolOf('cy')).toThrow(PoolClosedError);
});
