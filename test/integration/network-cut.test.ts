// A lock whose holder is cut off passes to a rival within 30 s, and only once the holder knows. These
// tests run on the real clock, so the program in the namespace is started first and runs meanwhile.

import { AdvisoryLock } from 'foundation-utils/postgres';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { usePostgres } from '../support/postgres.js';
import { startProxy } from '../support/proxy.js';
import { startInNamespace, whyNoNamespace } from './namespace.js';

const database = await usePostgres();
const reasonToSkip = whyNoNamespace();
let program;

beforeAll(() => {
  if (reasonToSkip !== undefined) return;
  program = startInNamespace(['--import', 'tsx', 'test/integration/network-cut-program.ts']);
});
afterAll(() => program?.stop());

test("behind a proxy, which answers keep-alives, the server's idle_session_timeout frees the lock", async () => {
  const proxy = await startProxy(database);
  const connection = { connectionString: proxy.url, options: '-c idle_session_timeout=5s' };
  const held = await new AdvisoryLock(database.pool({ minSize: 0 }, connection), 'a').lock();
  proxy.silenceOpenLinks();
  const rival = new AdvisoryLock(database.pool(), 'a');
  expect(await rival.withLock(() => held.signal.aborted, { timeoutMs: 30_000 })).toBe(true);
});

describe('where packets are dropped', () => {
  async function resultOf(scenario, skip) {
    skip(reasonToSkip !== undefined, reasonToSkip);
    const { code, stdout, stderr } = await program.ended;
    expect(code, stderr).toBe(0);
    return JSON.parse(stdout)[scenario];
  }

  test.for([
    ['a holder that is cut off between heartbeats', 'quietHolder'],
    ['a holder that is cut off while the server owes it a reply', 'holderOwedAReply'],
    ['a caller that never hears of its grant', 'lostGrant'],
    ['a waiter that is cut off and then granted the lock', 'grantedWaiter'],
    ['such a waiter without PL/pgSQL', 'grantedPlainWaiter'],
  ])('%s is told, and then a rival has the lock within 30 s', async ([, scenario], { skip }) => {
    const seen = await resultOf(scenario, skip);
    // The message shows that the client met with silence, and not with an error from its own kernel.
    expect(seen).toEqual({
      message: expect.stringMatching(/^The server did not answer/),
      told: expect.any(Number),
      rival: expect.any(Number),
    });
    expect(seen.told).toBeLessThan(seen.rival);
    expect(seen.rival).toBeLessThan(30);
  });

  test('a holder that only blocks its event loop keeps the lock', async ({ skip }) => {
    expect(await resultOf('blockedHolder', skip)).toBe('kept');
  });
});
