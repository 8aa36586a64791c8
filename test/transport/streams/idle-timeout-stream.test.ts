import { PassThrough } from 'node:stream';
import { trackGuards } from 'foundation-utils';
import { IdleTimeoutStream } from 'foundation-utils/transport';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { collect, handFed, pending } from '../helpers.js';

const DONE = { done: true, value: undefined };

beforeEach(() => void vi.useFakeTimers());
afterEach(() => {
  const timers = vi.getTimerCount();
  vi.useRealTimers();
  expect(timers).toBe(0);
});

test('a stream that gives a token every 500 ms runs far past its idle time', async () => {
  using tracker = trackGuards();
  async function* tokens() {
    for (let token = 0; token < 100; token++) {
      yield await new Promise((resolve) => setTimeout(resolve, 500, token));
    }
  }
  const stream = new IdleTimeoutStream(tokens(), 600);
  const items = collect(stream);
  await vi.advanceTimersByTimeAsync(50_000);
  expect(await items).toHaveLength(100);
  expect([stream.timedOut, tracker.open()]).toEqual([false, []]);
});

test('silence ends the stream cleanly and cancels its source once', async () => {
  const { stream: source, feed, cancel } = handFed<string>();
  const stream = new IdleTimeoutStream(source, 1000);
  const items = collect(stream);
  feed.enqueue('a');
  await vi.advanceTimersByTimeAsync(999);
  expect(stream.timedOut).toBe(false);
  await vi.advanceTimersByTimeAsync(1);
  expect([await items, stream.timedOut]).toEqual([['a'], true]);
  await stream.return();
  expect(await stream.next()).toEqual(DONE);
  expect(cancel).toHaveBeenCalledOnce();
});

test('a generator that is stuck does not hold up the end, and is finished when it wakes', async () => {
  const [gate, cleanup] = [pending(), vi.fn()];
  async function* stuck() {
    try {
      yield await gate.promise;
    } finally {
      cleanup();
    }
  }
  const items = collect(new IdleTimeoutStream(stuck(), 10));
  await vi.advanceTimersByTimeAsync(10);
  expect(await items).toEqual([]);
  gate.resolve();
  await vi.advanceTimersByTimeAsync(0);
  expect(cleanup).toHaveBeenCalledOnce();
});

test('a silent Node stream is destroyed', async () => {
  const source = new PassThrough();
  const items = collect(new IdleTimeoutStream(source, 10));
  await vi.advanceTimersByTimeAsync(10);
  expect([await items, source.destroyed]).toEqual([[], true]);
});

test('a slow reader is not silence', async () => {
  const { stream: source, feed } = handFed<number>();
  await using stream = new IdleTimeoutStream(source, 10);
  feed.enqueue(1);
  await stream.next();
  await vi.advanceTimersByTimeAsync(1000);
  const next = stream.next();
  feed.enqueue(2);
  expect((await next).value).toBe(2);
});

test('break cancels the source, and an error in that is not lost', async () => {
  const { stream: source, feed, cancel } = handFed<number>();
  cancel.mockRejectedValue(new Error('Cannot cancel'));
  feed.enqueue(1);
  const leaveEarly = async () => {
    for await (const _ of new IdleTimeoutStream(source, 10)) break;
  };
  await expect(leaveEarly()).rejects.toThrow('Cannot cancel');
});

test('disposal frees a pending read, and is no timeout', async () => {
  const source = { [Symbol.asyncIterator]: () => ({ next: () => pending<never>().promise }) };
  const stream = new IdleTimeoutStream(source, 10);
  const next = stream.next();
  await stream[Symbol.asyncDispose]();
  expect([await next, stream.timedOut]).toEqual([DONE, false]);
});

test("the source's error passes through and ends the stream", async () => {
  const { stream: source, feed } = handFed();
  const stream = new IdleTimeoutStream(source, 10);
  feed.error(new Error('Broken'));
  await expect(stream.next()).rejects.toThrow('Broken');
  expect(await stream.next()).toEqual(DONE);
});

test('a time that is left out is reported as undefined', () => {
  const { stream } = handFed();
  expect(() => new IdleTimeoutStream(stream, undefined as never)).toThrow(/, got undefined$/);
});

test('a bad source or time is refused by name, and the source stays unlocked', () => {
  const { stream } = handFed();
  expect(() => new IdleTimeoutStream(null as never, 1)).toThrow(/^source must be/);
  expect(() => new IdleTimeoutStream(stream, 0)).toThrow(RangeError);
  expect(() => new IdleTimeoutStream(stream, undefined as never)).toThrow(/^idleMs must be/);
  expect(stream.locked).toBe(false);
});
