import {
  contextKey,
  detectDeadlocks,
  getContext,
  KeyedMutex,
  Mutex,
  ResourcePool,
  Semaphore,
  withContextScoped,
} from 'foundation-utils';
import {
  createUniversalServer,
  HttpTransport,
  IdleTimeoutStream,
  jsonRpcHandler,
} from 'foundation-utils/transport';
import { guardChecks } from './guards.js';
import { failureOf, report, same } from './harness.js';

const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
const never = () => new Promise(() => {});

const lockChecks = {
  async 'a mutex lets one task in at a time'() {
    const counter = new Mutex(0);
    const add = async () => {
      using held = await counter.lock();
      const seen = held.value;
      await sleep(1);
      held.value = seen + 1;
    };
    await Promise.all([add(), add(), add()]);
    same(await counter.withLock((held) => held.value), 3);
  },

  async 'a wait for a mutex times out'() {
    const mutex = new Mutex(0);
    using _held = await mutex.lock();
    same((await failureOf(() => mutex.lock({ timeoutMs: 5 }))).name, 'LockTimeoutError');
  },

  async 'keys and permits are given back'() {
    const [keys, permits] = [new KeyedMutex(), new Semaphore(3)];
    const task = async (wanted) => {
      using _keys = await keys.lockAll(wanted);
      using _permits = await permits.acquire({ weight: 2 });
      await sleep(1);
    };
    await Promise.all([task([1, 2]), task([2, 1]), task([3])]);
    same([keys.size, permits.available], [0, 3]);
  },
};

function deadlockChecks(promiseHooks) {
  const lockTwice = async () => {
    using _detector = detectDeadlocks({ afterMs: 5 });
    const mutex = new Mutex();
    using _held = await mutex.lock();
    await mutex.lock({ timeoutMs: 5000 });
  };
  return {
    async 'a deadlock is found where the runtime can, and it says so where it cannot'() {
      const { name } = await failureOf(lockTwice);
      same(name, promiseHooks ? 'DeadlockError' : 'ContextUnavailableError');
    },
  };
}

const poolChecks = {
  async 'a pool shares two resources among many callers, and destroys them at its close'() {
    const counts = { made: 0, destroyed: 0 };
    {
      const create = async () => ({
        id: ++counts.made,
        [Symbol.dispose]: () => counts.destroyed++,
      });
      await using pool = new ResourcePool({ maxSize: 2 }, create);
      await Promise.all(Array.from({ length: 20 }, () => pool.use(() => sleep(1))));
    }
    same(counts, { made: 2, destroyed: 2 });
  },

  async 'a wait for a pool times out, or ends with its signal'() {
    await using pool = new ResourcePool({ maxSize: 1 }, () => ({}));
    using _lease = await pool.acquire();
    same((await failureOf(() => pool.acquire({ timeoutMs: 5 }))).name, 'AcquireTimeoutError');
    const controller = new AbortController();
    const waiting = pool.acquire({ signal: controller.signal });
    controller.abort('left');
    same(await failureOf(() => waiting), 'left');
  },

  async 'a pool evicts an idle resource'() {
    await using pool = new ResourcePool({ minSize: 0, maxIdleMs: 5 }, () => ({}));
    const reasons = [];
    pool.on('destroy', ({ reason }) => reasons.push(reason));
    await pool.use(() => {});
    // The pool's own timer would let the process end, so this polls.
    for (let turn = 0; turn < 1000 && reasons.length === 0; turn++) await sleep(5);
    same(reasons, ['idle']);
  },

  async 'a pool gets past a create and a destroy that hang'() {
    let creates = 0;
    const factory = { create: () => (++creates === 1 ? never() : 'second'), destroy: never };
    const pool = new ResourcePool({ maxSize: 1, createTimeoutMs: 5, destroyTimeoutMs: 5 }, factory);
    const hooks = [];
    pool.on('error', (error) => hooks.push(error.hook));
    same(await pool.use((resource) => resource), 'second');
    await pool.close();
    same(hooks, ['create', 'destroy']);
  },

  async 'a close destroys what is still lent at its deadline'() {
    const pool = new ResourcePool({}, () => ({}));
    await pool.acquire();
    same(await pool.close({ timeoutMs: 5 }), { forced: 1 });
  },
};

function contextChecks(followsAwait) {
  const key = contextKey('user');
  const readLater = async () => {
    await sleep(1);
    return getContext(key);
  };
  return {
    'context reaches sync work'() {
      same(
        [withContextScoped(key, 'ann', () => getContext(key)), getContext(key)],
        ['ann', undefined],
      );
    },

    async 'context follows await where the runtime can, and says so where it cannot'() {
      const both = Promise.all(
        ['ann', 'bo'].map((user) => withContextScoped(key, user, readLater)),
      );
      same(
        await both.catch((error) => error.name),
        followsAwait ? ['ann', 'bo'] : 'ContextUnavailableError',
      );
    },
  };
}

const BASE = 'http://localhost';
const CALL = '{"jsonrpc":"2.0","method":"add","params":[2,3],"id":1}';

/** No socket is opened: requests go straight to the handler. */
function server(options) {
  return createUniversalServer({ 'JSON-RPC': jsonRpcHandler({ add: ([a, b]) => a + b }) }, options);
}

const post = (body) => new Request(`${BASE}/jsonrpc`, { method: 'POST', body });

const transportChecks = {
  async 'the server answers a call, a notification and a health check'() {
    const serve = server();
    const answer = await serve(post(CALL));
    same([(await answer.json()).result, answer.headers.has('x-correlation-id')], [5, true]);
    same((await serve(post(CALL.replace(',"id":1', '')))).status, 202);
    same(await (await serve(new Request(`${BASE}/health`))).json(), { status: 'healthy' });
  },

  async 'the server refuses broken JSON and a body past its limit'() {
    const serve = server({ maxBodyBytes: 10 });
    same((await (await serve(post('{'))).json()).error.code, -32700);
    same((await serve(post(CALL))).status, 413);
  },

  async 'the client makes requests that the server understands'() {
    const serve = server();
    const fetch = (url, init) => serve(new Request(url, init));
    const { body } = await new HttpTransport({ baseUrl: BASE, fetch }).send({
      method: 'POST',
      uri: '/jsonrpc',
      headers: {},
      body: new TextEncoder().encode(CALL),
      protocol: 'JSON-RPC',
      correlationId: 'smoke',
    });
    same(JSON.parse(new TextDecoder().decode(body)).result, 5);
  },

  async 'the client reads the messages of an open event stream, a byte at a time'() {
    const answer = { jsonrpc: '2.0', id: 1, result: 'é' };
    const text = `\ufeffdata:${CALL}\r\n\r\ndata: [DONE]\n\ndata: ${JSON.stringify(answer)}\r\r`;
    const start = (controller) => {
      for (const byte of new TextEncoder().encode(text)) controller.enqueue(Uint8Array.of(byte));
    };
    const headers = { 'content-type': 'text/event-stream' };
    const fetch = async () => new Response(new ReadableStream({ start }), { headers });
    const [http, codec] = [new HttpTransport({ baseUrl: BASE, fetch }), jsonRpcHandler({})];
    const response = await http.stream(codec.encodeRequest(JSON.parse(CALL)));
    const messages = [];
    for await (const message of codec.decodeStream(response)) {
      messages.push(message);
      if ('result' in message) break;
    }
    same(messages, [JSON.parse(CALL), answer]);
  },

  async 'a stream that falls silent ends'() {
    const source = new ReadableStream({ start: (controller) => controller.enqueue('only') });
    const stream = new IdleTimeoutStream(source, 20);
    const chunks = [];
    for await (const chunk of stream) chunks.push(chunk);
    same([chunks, stream.timedOut], [['only'], true]);
  },
};

/** The flags say whether this runtime should have an `AsyncLocalStorage`, and `v8.promiseHooks`. */
export function smoke({ asyncContext, promiseHooks }) {
  return report({
    ...guardChecks,
    ...lockChecks,
    ...deadlockChecks(promiseHooks),
    ...poolChecks,
    ...contextChecks(asyncContext),
    ...transportChecks,
  });
}
