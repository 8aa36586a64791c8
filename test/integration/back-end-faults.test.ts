// Our pool, generic-pool and tarn meet the same fault side by side, with the same factory. Each makes
// a fixed number of calls, and the fault comes at a fixed point among them, so the number of calls
// that fail does not depend on the speed of the machine.

import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { eventually } from '../support/postgres.js';
import { ACCOUNTS, type BackEnd } from './back-end.js';
import { MAX_SIZE } from './compared-pools.js';
import { Load } from './load.js';
import { startMariaDb } from './mariadb.js';
import { startRedis } from './redis.js';
import { startThreads } from './threads.js';

const CALLERS = 50;
const OUTAGE_MS = 600;

/** A fault with an `end` is an outage: until then, no new resource can be made. */
interface Fault {
  begin(): Promise<void>;
  end?(): Promise<void>;
}

/**
 * Makes 10 calls to fill each pool, 60 that meet the fault, and 50 after it. If the pools are busy,
 * the fault finds 10 calls running and 50 waiting. If they are idle, the 60 come just after it.
 */
async function compare(backEnd: BackEnd, moment: string, fault: Fault, annotate) {
  const loads = ACCOUNTS.map((account) => new Load(backEnd, account));
  const [ours, genericPool, tarn] = loads as [Load, Load, Load];
  const onEach = (step: (load: Load) => unknown) => Promise.all(loads.map(step));

  await onEach((load) => load.fill());
  expect(loads.map(({ failed }) => failed)).toEqual([0, 0, 0]);

  if (moment === 'busy') {
    await onEach((load) => load.occupy());
    await onEach((load) => load.startCalls(CALLERS));
    await fault.begin();
  } else {
    await fault.begin();
    await onEach((load) => load.startCalls(MAX_SIZE + CALLERS));
  }
  if (fault.end) {
    await sleep(OUTAGE_MS);
    await fault.end();
  }
  await onEach((load) => load.finishCalls());
  const failedInFault = ours.failed;

  await onEach((load) => load.startCalls(CALLERS));
  await onEach((load) => load.finishCalls());
  await annotate(loads.map(({ account, failed }) => `${account} ${failed}`).join(', '), 'failed');

  expect(ours.failed - failedInFault, 'calls that failed after the fault').toBe(0);
  expect(failedInFault, 'one call for each resource that died').toBe(MAX_SIZE);
  expect(ours.failed).toBeLessThanOrEqual(genericPool.failed);
  expect(ours.failed).toBeLessThanOrEqual(tarn.failed);

  // The pool has all its capacity back, has never had more, and leaves nothing behind.
  await ours.fill();
  expect([ours.failed, ours.peak]).toEqual([failedInFault, MAX_SIZE]);
  await ours.close();
  await eventually(() => backEnd.count(ours.account)).toBe(0);
}

describe.each(['busy', 'idle'])('while the pools are %s', (moment) => {
  describe.each([
    ['MariaDB', startMariaDb],
    ['Redis', startRedis],
  ])('%s', (_name, startServer) => {
    test('kills every connection', async ({ annotate }) => {
      const server = await startServer();
      await compare(server, moment, { begin: () => server.killAll() }, annotate);
    });

    test('restarts', async ({ annotate }) => {
      const server = await startServer();
      const fault = { begin: () => server.stop(), end: () => server.start() };
      await compare(server, moment, fault, annotate);
    });

    test('changes the password, and changes it back', async ({ annotate }) => {
      const server = await startServer();
      const fault = {
        // A password matters only at a login, so the open connections are killed too.
        begin: () => server.changePassword().then(() => server.killAll()),
        end: () => server.restorePassword(),
      };
      await compare(server, moment, fault, annotate);
      expect(await server.refusedLogins()).toBeGreaterThan(0);
    });
  });

  test('every worker thread crashes', async ({ annotate }) => {
    const threads = startThreads();
    await compare(threads, moment, { begin: () => threads.killAll() }, annotate);
  });
});
