// Vue wraps what is put in a `ref` or in `reactive` in a proxy, and a proxy has no private fields.

import * as root from 'foundation-utils';
import * as postgres from 'foundation-utils/postgres';
import * as transport from 'foundation-utils/transport';
import { describe, expect, it } from 'vitest';
import { reactive, ref } from 'vue';
import { usePostgres } from '../support/postgres.js';

const database = await usePostgres();
const noop = () => {};
const call = transport.JsonRpcRequest.create(1, 'ping');
const newPool = (make = () => ({})) => new root.ResourcePool({ minSize: 0 }, make);
const newHttp = () => new transport.HttpTransport({ fetch: async () => new Response('{}') });
const request = { ...transport.jsonRpcHandler({}).encodeRequest(call), uri: 'http://127.0.0.1/' };
const end = (held) => held.cleanupNow();
const close = (pool) => pool.close();

/** For each class: how to get an instance, and a call that reaches its private state. */
const CLASSES = {
  Guard: [() => root.guard(1, noop), end],
  BuiltGuard: [() => new root.ScopedBuilder().build(), end],
  ContextGuard: [() => root.contextGuard(1, noop, noop), end],
  DismissibleGuard: [() => root.dismissible(1, noop), (held) => held.dismiss()],
  NoOpGuard: [() => new root.NoOpGuard(), end],
  ResourceGuard: [() => new root.ResourceGuard(1, noop), (held) => held.returnResource()],
  StatedGuard: [() => root.statedGuard(1, 'a', { a: null }), (held) => held.setState('a')],
  ScopedBuilder: [() => new root.ScopedBuilder(), (builder) => builder.execute(noop)],
  StatedScope: [() => new root.StatedScope(1), (scope) => scope.defer(noop)],
  GuardTracker: [() => root.trackGuards(), end],
  DeadlockDetector: [() => root.detectDeadlocks(), end],

  Mutex: [() => new root.Mutex(), (mutex) => mutex.withLock(noop)],
  MutexGuard: [() => new root.Mutex().lock(), (held) => held.unlock()],
  KeyedMutex: [() => new root.KeyedMutex(), (mutex) => mutex.withLock('key', noop)],
  KeyedMutexGuard: [() => new root.KeyedMutex().lock('key'), (held) => held.unlock()],
  Semaphore: [() => new root.Semaphore(1), (semaphore) => semaphore.acquire()],
  SemaphoreGuard: [() => new root.Semaphore(1).acquire(), end],
  SharedGuard: [() => new root.SharedGuard(new root.Mutex()), (shared) => shared.lock()],
  MapContext: [() => new root.MapContext(), (context) => context.setString('a', 'b')],
  ContextKey: [() => root.contextKey('key'), (key) => root.getContext(key)],

  ResourcePool: [newPool, close],
  Lease: [() => newPool().acquire(), (lease) => lease.discard()],
  PoolGroup: [() => new root.PoolGroup({ maxSize: 1 }), (group) => group.stats()],

  postgresPool: [() => database.pool(), close],
  Pool: [
    () => new postgres.Pool({ connectionString: database.url }),
    (pool) => pool.query('SELECT 1').then(() => pool.end()),
  ],
  Transaction: [() => postgres.transaction(database.pool()), (tx) => tx.commit()],
  AdvisoryLock: [
    () => new postgres.AdvisoryLock(database.pool(), 1n),
    (lock) => lock.withLock(noop),
  ],
  AdvisoryLockGuard: [() => new postgres.AdvisoryLock(database.pool(), 2n).lock(), end],

  HttpTransport: [newHttp, (http) => http.send(request)],
  PooledTransport: [
    () => new transport.PooledTransport(newPool(newHttp)),
    (http) => http.send(request),
  ],
  'a response body': [async () => (await newHttp().stream(request)).body, (body) => body.return()],
  'a message stream': [
    async () => transport.jsonRpcHandler({}).decodeStream(await newHttp().stream(request)),
    (messages) => messages.return(),
  ],
  IdleTimeoutStream: [
    () => new transport.IdleTimeoutStream(new Response('text').body, 1000),
    (stream) => stream.next(),
  ],
  JsonRpcHandler: [() => transport.jsonRpcHandler({}), (codec) => codec.decodeRequest(request)],
  ProtocolRouter: [() => new transport.ProtocolRouter(), (router) => router.listProtocols()],
  ForwardedHeaders: [() => transport.sanitizeHeaders({}), (headers) => headers.asMap()],
};

const KEEPERS = {
  ref: (value) => ref(value).value,
  reactive: (value) => reactive({ nested: [value] }).nested[0],
};

describe.each(Object.entries(KEEPERS))('kept in %s', (_keeper, keep) => {
  it.each(Object.entries(CLASSES))('%s is itself, and works', async (_name, [make, use]) => {
    const value = await make();
    const kept = keep(value);
    await use(kept);
    expect(kept === value).toBe(true);
  });

  it('the classes that are plain data work through the proxy', () => {
    const headers = keep(transport.ProtocolHeaders.fromHeaders({ 'x-protocol': 'MCP' }));
    expect(headers.toHeaders()['x-protocol']).toBe('MCP');
    const streamingPolicy = keep(new transport.StreamingPolicy());
    expect(() => new transport.HttpTransport({ streamingPolicy })).not.toThrow();
  });

  it('an error is itself', () => {
    const error = new root.GuardConsumedError();
    expect(keep(error) === error).toBe(true);
  });
});

it('every exported class is tried above', () => {
  const classes = Object.entries({ ...root, ...postgres, ...transport })
    .filter(([, value]) => typeof value === 'function' && String(value).startsWith('class'))
    .filter(([, value]) => !(value.prototype instanceof Error));
  expect(classes.length).toBeGreaterThan(15);
  expect(classes.map(([name]) => name).filter((name) => !(name in CLASSES))).toEqual([
    'ProtocolHeaders',
    'StreamingPolicy',
  ]);
});

it("the tag is the class's name, and a subclass can still set its own", () => {
  class Tagged extends root.Mutex {
    constructor() {
      super();
      this[Symbol.toStringTag] = 'Mine';
    }
  }
  const tagOf = (value) => Object.prototype.toString.call(value);
  expect([root.defer(noop), new root.Mutex(), new Tagged()].map(tagOf)).toEqual([
    '[object Guard]',
    '[object Mutex]',
    '[object Mine]',
  ]);
});
