// Next.js's Edge runtime has a `process` whose methods exist, and throw.

import {
  contextKey,
  ContextUnavailableError,
  detectDeadlocks,
  getContext,
  ResourcePool,
  withContextScoped,
} from 'foundation-utils';
import { afterEach, beforeEach, expect, it, vi } from 'vitest';

function unsupported() {
  throw new Error('A Node.js API is used which is not supported in the Edge Runtime');
}

beforeEach(() => {
  vi.spyOn(process, 'getBuiltinModule').mockImplementation(unsupported);
  vi.spyOn(process, 'emitWarning').mockImplementation(unsupported);
});
afterEach(() => vi.restoreAllMocks());

it('lends from a pool, and survives the warning of a leak', async () => {
  const warn = vi.spyOn(console, 'warn').mockImplementation(() => {});
  await using pool = new ResourcePool({ leakThresholdMs: 0 }, () => 7);
  using lease = await pool.acquire();
  await expect.poll(() => warn.mock.calls.length).toBe(1);
  expect(lease.resource).toBe(7);
});

it('gives a context to sync work, and refuses what needs the missing hooks', async () => {
  const key = contextKey('id');
  expect(withContextScoped(key, 7, () => getContext(key))).toBe(7);
  await expect(withContextScoped(key, 7, async () => {})).rejects.toThrow(ContextUnavailableError);
  expect(() => detectDeadlocks()).toThrow(ContextUnavailableError);
});
