import fs from 'node:fs';
import pg from 'pg';
import { expect, test } from 'vitest';
import { findOwner, startPostgres } from '../../docs/examples/support/local-postgres.js';

async function setting(url: string, name: string): Promise<string> {
  const client = new pg.Client(url);
  await client.connect();
  try {
    return (await client.query(`SHOW ${name}`)).rows[0][name];
  } finally {
    await client.end();
  }
}

test('the server listens on loopback only, and its folder goes with it', async () => {
  await using server = await startPostgres();
  expect(await setting(server.url, 'listen_addresses')).toBe('127.0.0.1');
  const data = await setting(server.url, 'data_directory');
  expect(fs.statSync(data).uid).toBe(findOwner()?.uid ?? process.getuid());
  await server[Symbol.asyncDispose]();
  expect(fs.existsSync(data)).toBe(false);
});
