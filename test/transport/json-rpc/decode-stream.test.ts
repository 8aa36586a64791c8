import { once } from 'node:events';
import { trackGuards } from 'foundation-utils';
import {
  HttpTransport,
  IdleTimeoutStream,
  jsonRpcHandler,
  JsonRpcNotification,
  JsonRpcRequest,
  JsonRpcResponse,
} from 'foundation-utils/transport';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import {
  bytes,
  clientOf,
  collect,
  event,
  EVENT_STREAM,
  failureOf,
  handFed,
  pending,
  request,
  response,
  streamOf,
} from '../helpers.js';

const codec = jsonRpcHandler({});
const answer = JsonRpcResponse.success(1, 'done');
const progress = JsonRpcNotification.create('notifications/progress');
const ping = JsonRpcRequest.create('s-1', 'ping');
const JSON_BODY = { 'content-type': 'application/json' };

/** A real streaming response, whose body the test feeds. */
async function opened(signal?: AbortSignal) {
  const body = handFed();
  const fetch = async () => new Response(body.stream, { headers: EVENT_STREAM });
  const http = new HttpTransport({ baseUrl: 'http://a.test', fetch });
  return { ...body, streaming: await http.stream(request(), { signal }) };
}

describe('messages', () => {
  test('each comes as soon as its event ends, while the stream stays open', async () => {
    const { streaming, feed } = await opened();
    const messages = codec.decodeStream(streaming);
    for (const message of [progress, ping, answer]) {
      // A last CR may be half of a CRLF, but the event must not wait for the next byte.
      feed.enqueue(bytes(event(message).replaceAll('\n', '\r')));
      expect(await messages.next()).toEqual({ done: false, value: message });
    }
    feed.close();
    expect(await messages.next()).toEqual({ done: true, value: undefined });
  });

  test('a stream of only calls from the server ends without an error', async () => {
    const streaming = streamOf([event(progress), event(ping)]);
    expect(await collect(codec.decodeStream(streaming))).toEqual([progress, ping]);
  });

  test.each([[answer], [progress], [[answer, ping, answer]]])(
    'the plain JSON body %j gives each of its messages',
    async (content) => {
      const streaming = streamOf(JSON.stringify(content).split(''), { headers: JSON_BODY });
      expect(await collect(codec.decodeStream(streaming))).toEqual([content].flat());
      expect(streaming.dispose).toHaveBeenCalledOnce();
    },
  );

  test('those before a bad event in the same chunk are given first', async () => {
    const messages = codec.decodeStream(streamOf([event(answer) + event({ error: 'No' })]));
    expect((await messages.next()).value).toEqual(answer);
    await expect(messages.next()).rejects.toMatchObject({ kind: 'validation' });
  });

  test('a source may reuse the memory of its chunks', async () => {
    const reused = new Uint8Array(1);
    function* chunks() {
      for (const byte of bytes(event(answer))) yield reused.fill(byte);
    }
    expect(await collect(codec.decodeStream(streamOf(chunks())))).toEqual([answer]);
  });
});

describe('the response is disposed', () => {
  test('when the loop is left, with no guard left open', async () => {
    using tracker = trackGuards();
    const { streaming, feed, cancel } = await opened();
    feed.enqueue(bytes(event(progress) + event(answer)));
    for await (const _ of codec.decodeStream(streaming)) break;
    expect(cancel).toHaveBeenCalledOnce();
    expect(tracker.open()).toEqual([]);
  });

  test('once, when the reader leaves before its first read', async () => {
    const streaming = streamOf([event(answer)]);
    const messages = codec.decodeStream(streaming);
    await messages.return?.();
    await messages.return?.();
    expect(streaming.dispose).toHaveBeenCalledOnce();
    expect(await collect(messages)).toEqual([]);
  });

  test('when the reader leaves during a read, which then ends quietly', async () => {
    const { streaming, cancel } = await opened();
    const messages = codec.decodeStream(streaming);
    const reading = messages.next();
    await messages.return?.();
    expect(await reading).toEqual({ done: true, value: undefined });
    expect(cancel).toHaveBeenCalledOnce();
  });

  test('when an IdleTimeoutStream around the messages gives up', async () => {
    vi.useFakeTimers();
    onTestFinished(() => void vi.useRealTimers());
    const { streaming, feed, cancel } = await opened();
    feed.enqueue(bytes(event(progress)));
    const messages = collect(new IdleTimeoutStream(codec.decodeStream(streaming), 100));
    await vi.advanceTimersByTimeAsync(100);
    expect(await messages).toEqual([progress]);
    expect([cancel.mock.calls.length, vi.getTimerCount()]).toEqual([1, 0]);
  });

  test('after a bad event, and a failure to dispose loses neither error', async () => {
    const streaming = streamOf([event({ error: 'No' })]);
    streaming.dispose.mockRejectedValue(new Error('Stuck'));
    expect(await failureOf(collect(codec.decodeStream(streaming)))).toMatchObject({
      name: 'SuppressedError',
      error: { message: 'Stuck' },
      suppressed: { name: 'ProtocolError' },
    });
  });
});

describe('failures', () => {
  test('an abort and a broken connection reach the reader unchanged', async () => {
    const controller = new AbortController();
    const aborted = await opened(controller.signal);
    const reading = failureOf(collect(codec.decodeStream(aborted.streaming)));
    controller.abort('stop');
    expect(await reading).toBe('stop');

    const broken = await opened();
    broken.feed.error(new Error('reset'));
    const error = await failureOf(collect(codec.decodeStream(broken.streaming)));
    expect(error).toMatchObject({ name: 'TransportError', kind: 'network' });
  });

  test.each<[string, unknown]>([
    ['nothing', undefined],
    ['a promise', Promise.resolve(streamOf([]))],
    ['the result of send', response()],
    ['the result of fetch', new Response('')],
  ])('%s is refused at once', (_, value) => {
    expect(() => codec.decodeStream(value as never)).toThrow(/^response must be what stream/);
  });

  test('a chunk that is not bytes is a TypeError', async () => {
    const messages = codec.decodeStream(streamOf([[1] as never]));
    await expect(collect(messages)).rejects.toThrow(/must be a Uint8Array/);
  });

  test.each([0, 1.5, NaN, '1'])('maxEventBytes: %o is refused by name', (maxEventBytes) => {
    expect(() => jsonRpcHandler({}, { maxEventBytes } as never)).toThrow(/^maxEventBytes must/);
  });
});

describe('the size limit', () => {
  const small = jsonRpcHandler({}, { maxEventBytes: 100 });
  const tooLarge = {
    name: 'ProtocolError',
    kind: 'parsing',
    message: expect.stringContaining('limit of 100 bytes (maxEventBytes)'),
  };

  test.each([1, 7, 1000])('is exact, in bytes, with chunks of %i', async (size) => {
    const read = (length: number) => {
      const data = JSON.stringify(JsonRpcResponse.success(1, 'é'));
      const body = bytes(`${`data: ${data}`.padEnd(length - 1)}\r\n\r\n`);
      const chunks: Uint8Array[] = [];
      for (let at = 0; at < body.length; at += size) chunks.push(body.subarray(at, at + size));
      return collect(small.decodeStream(streamOf(chunks)));
    };
    expect(await read(100)).toHaveLength(1);
    await expect(read(101)).rejects.toMatchObject(tooLarge);
  });

  test.each([
    ['one endless line', 'x', EVENT_STREAM],
    ['endless lines of data', 'data\n', EVENT_STREAM],
    ['an endless plain body', ' ', JSON_BODY],
  ])('stops %s as soon as it is passed', async (_, chunk, headers) => {
    let read = 0;
    function* endless() {
      while (++read < 10_000) yield chunk;
    }
    const streaming = streamOf(endless(), { headers });
    await expect(collect(small.decodeStream(streaming))).rejects.toMatchObject(tooLarge);
    expect(read).toBeLessThanOrEqual(101);
    expect(streaming.dispose).toHaveBeenCalledOnce();
  });

  test('does not bound the stream, or a run of keep-alive comments', async () => {
    const chunks = [event(progress).repeat(500), ': keep-alive\r\n'.repeat(500), event(answer)];
    expect(await collect(small.decodeStream(streamOf(chunks)))).toHaveLength(501);
  });

  test('does not bound decodeResponse, whose body is already in memory', () => {
    const large = JsonRpcResponse.success(1, 'x'.repeat(200));
    const body = bytes(event(large));
    expect(small.decodeResponse(response({ body, headers: EVENT_STREAM }))).toEqual(large);
  });

  test('is 4 MiB by default, and passing it closes the connection', async () => {
    const closed = pending<unknown>();
    const http = await clientOf((_, out) => {
      closed.resolve(once(out, 'close'));
      out.writeHead(200, EVENT_STREAM).write(`data: ${'x'.repeat(4 * 1024 * 1024)}`);
    });
    const error = await failureOf(collect(codec.decodeStream(await http.stream(request()))));
    expect(error.message).toContain('limit of 4194304 bytes');
    await closed.promise;
  });
});

test('one long line that comes a byte at a time is copied only a few times', async () => {
  const long = JsonRpcResponse.success(1, 'x'.repeat(20_000));
  const chunks = [...bytes(event(long))].map((byte) => Uint8Array.of(byte));
  const set = vi.spyOn(Uint8Array.prototype, 'set');
  onTestFinished(() => set.mockRestore());
  expect(await collect(codec.decodeStream(streamOf(chunks)))).toEqual([long]);
  const copied = set.mock.calls.reduce((sum, [source]) => sum + source.length, 0);
  expect(copied).toBeGreaterThan(20_000);
  expect(copied).toBeLessThan(6 * chunks.length);
});

test.each([
  ['nothing', ''],
  ['half an event', 'data: {"jsonrpc":'],
])('disposing the response after %s ends the loop, and blames no server', async (_, text) => {
  const { streaming, feed } = await opened();
  const reading = collect(codec.decodeStream(streaming));
  feed.enqueue(bytes(text));
  await new Promise(setImmediate);
  await streaming[Symbol.asyncDispose]();
  expect(await reading).toEqual([]);
});
