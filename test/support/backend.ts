// The one fake backend. It keeps its own count of what exists, so tests need not trust the pool's.

export const HOOKS = ['create', 'validate', 'reset', 'destroy'];
export const SLOW_MS = 50;

const isCutOffByClose = (signal) => signal?.reason?.name === 'PoolClosedError';

/**
 * How a hook answers: `succeeds` and `throws` at once; `resolves` and `rejects` a tick later;
 * `slow` after SLOW_MS; a number after that many ms; `hangs` never; `manual` when the test settles
 * `backend.pending`; `refuses` with `false`.
 */
export class Backend {
  resources = [];
  calls = { create: 0, validate: 0, reset: 0, destroy: 0 };
  /** Hook calls that have not ended. */
  pending = [];
  createTimes = [];
  /** Breaches of the pool's promises. Throwing them would only look like a failed hook. */
  breaches = [];
  /** The most that were ever creating, live and destroying together. */
  peak = 0;
  timers = new Set();
  /** Called inside each hook. */
  onHook = undefined;

  /** Each behaviour is an answer, a list of them whose last repeats, or a function giving one. */
  constructor(behaviours = {}, config = {}) {
    this.behaviours = { create: 'succeeds', destroy: 'succeeds', ...behaviours };
    this.config = { maxSize: 10, createTimeoutMs: 30_000, destroyTimeoutMs: 5_000, ...config };
    this.factory = {};
    for (const hook of Object.keys(this.behaviours)) this.factory[hook] = (arg) => this[hook](arg);
  }

  get live() {
    return this.resources.filter((resource) => resource.state === 'live');
  }

  /** Capacity in use, less the creates and destroys that have outlived their timeouts or a close. */
  get occupied() {
    const limits = { create: this.config.createTimeoutMs, destroy: this.config.destroyTimeoutMs };
    const counts = ({ hook, since, resource, signal }) =>
      performance.now() < since + limits[hook] && !resource?.late && !isCutOffByClose(signal);
    return this.live.filter(({ late }) => !late).length + this.pending.filter(counts).length;
  }

  heal() {
    for (const hook of Object.keys(this.behaviours)) this.behaviours[hook] = 'succeeds';
  }

  expect(holds, breach) {
    if (!holds) this.breaches.push(`${breach} (at ${performance.now()} ms)`);
  }

  create({ signal, invalidate }) {
    const since = performance.now();
    this.createTimes.push(since);
    this.peak = Math.max(this.peak, this.occupied + 1);
    this.expect(this.occupied < this.config.maxSize, 'a create went past maxSize');
    return this.#answer('create', { signal, invalidate }, () => {
      const resource = { id: this.resources.length + 1, state: 'live', destroys: 0, invalidate };
      resource.late = performance.now() >= since + this.config.createTimeoutMs;
      resource.late ||= isCutOffByClose(signal);
      this.resources.push(resource);
      return resource;
    });
  }

  validate(resource) {
    this.#expectFree('validate', resource);
    return this.#answer('validate', { resource }, () => {
      resource.unvalidated = false;
      return true;
    });
  }

  reset(resource) {
    this.#expectFree('reset', resource);
    return this.#answer('reset', { resource }, () => void (resource.dirty = false));
  }

  destroy(resource) {
    this.expect(resource.state === 'live', `destroy of ${resource.id}, which is ${resource.state}`);
    resource.destroys++;
    resource.state = 'destroyed';
    resource.destroyedAt = performance.now();
    resource.takenFromHolder ||= resource.held;
    return this.#answer('destroy', { resource }, () => {});
  }

  #expectFree(hook, resource) {
    const busy = resource.held || this.pending.some((call) => call.resource === resource);
    this.expect(resource.state === 'live' && !busy, `${hook} of ${resource.id}, which is not free`);
  }

  #answer(hook, details, succeed) {
    const number = this.calls[hook]++;
    const planned = [this.behaviours[hook]].flat();
    const next = planned[Math.min(number, planned.length - 1)];
    const how = typeof next === 'function' ? next(details.resource) : next;
    const call = { hook, since: performance.now(), ...details };
    const end = (outcome) => {
      this.pending = this.pending.filter((other) => other !== call);
      return outcome();
    };
    const fail = () => {
      throw new Error(`${hook} failed`);
    };
    this.pending.push(call);
    this.onHook?.(hook);
    if (how === 'succeeds') return end(succeed);
    if (how === 'throws') return end(fail);
    if (how === 'refuses') return end(() => false);
    return new Promise((settle) => {
      call.succeed = () => settle(succeed);
      call.fail = () => settle(fail);
      if (how === 'resolves') call.succeed();
      else if (how === 'rejects') call.fail();
      else if (how === 'slow') this.#after(SLOW_MS, call.succeed);
      else if (typeof how === 'number') this.#after(how, call.succeed);
    }).then(end);
  }

  #after(ms, task) {
    const timer = setTimeout(() => {
      this.timers.delete(timer);
      task();
    }, ms);
    this.timers.add(timer);
  }
}
