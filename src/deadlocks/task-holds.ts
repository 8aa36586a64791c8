import type * as AsyncHooks from 'node:async_hooks';
import { ContextUnavailableError } from '../context/context.js';
import type { Grant, Lock } from '../core/lock-observer.js';
import { captureStack } from '../guards/stack.js';
import { type CallSite, madeBy, type Origins, withOrigin } from './call-site.js';

/** One lease or lock that a task has taken. */
export interface Hold {
  readonly lock: Lock;
  readonly grant: Grant;
  readonly weight: number;
  readonly site: CallSite;
  /** How many promises had been made when code first resumed under it. */
  resumedAt?: number;
}

/** What is known of a promise, or of another source of callbacks such as a timer. */
interface Trace {
  /** Its place in the order in which promises were made. */
  readonly serial: number;
  /** What its callback runs under. */
  holds: readonly Hold[];
  origins: Origins;
  /** The promise that it continues, until its callback runs. */
  parent?: Promise<unknown> | undefined;
  /** Whether it only forwards the result of `parent`, to a promise that was resolved with that. */
  forwards?: boolean;
  /** Whether a continuation has had its result. */
  consumed?: boolean;
  /** What it may pass on to its continuations. */
  passes?: readonly Hold[];
  /** Shared by continuations that were made in a row, as those of one `Promise.all` are. */
  row?: { holds: readonly Hold[]; lastSerial: number };
  /** A `result` ended the job that settled it, as an async function's does. A `grant` is a wait's. */
  kind?: 'result' | 'grant';
}

const NONE: readonly Hold[] = [];
/** Stands for what began before the hooks were on. */
const UNKNOWN: Readonly<Trace> = { serial: 0, holds: NONE, origins: [] };

/** Not an `AsyncLocalStorage`: on Node 20 that depends on the order in which hooks were added. */
function loadHooks() {
  const runtime = globalThis.process;
  return {
    asyncHooks: runtime.getBuiltinModule('node:async_hooks'),
    promiseHooks: runtime.getBuiltinModule('node:v8').promiseHooks,
    inspect: runtime.getBuiltinModule('node:util').inspect,
  };
}

/**
 * Knows what the running task holds. A callback inherits the holds of the code that set it up. A
 * new hold goes to the continuations of the promise that granted it, and from there up through each
 * promise that delivers it, so it reaches the callers that await it and never their other children.
 */
export class TaskHolds {
  readonly #traces = new WeakMap<object, Trace>();
  readonly #stops: (() => unknown)[] = [];
  readonly #hooks: ReturnType<typeof loadHooks>;
  #serial = 0;
  #row: Trace['row'];
  /**
   * Taken in this job, and not yet tied to a promise. Only the next to be awaited or settled is
   * sure to be the taker's: after that the job may be back in the taker's caller.
   */
  #justTaken = NONE;
  /** The promise that this job settled last, unless it has started something since. */
  #lastSettled: Trace | undefined;
  /** The promise whose callback is running. */
  #job: object | undefined;
  /** Whether the job is the one in which that promise adopts another. */
  #adopting = false;

  /** @throws ContextUnavailableError where the runtime lacks the hooks, or has stubs for them. */
  constructor() {
    try {
      this.#hooks = loadHooks();
      this.#start();
    } catch (cause) {
      this.stop();
      const needs = 'the promise hooks of node:v8 and node:async_hooks, which this runtime lacks';
      throw new ContextUnavailableError(`detectDeadlocks needs ${needs}`, { cause });
    }
  }

  /** The open holds of the running task. */
  get current(): readonly Hold[] {
    return union(this.#running.holds, this.#justTaken);
  }

  /** Where the running task is. */
  get site(): CallSite {
    return { stack: captureStack(), origins: this.#running.origins };
  }

  /** Credits the running task with a hold that it got without a wait. */
  add(hold: Hold): void {
    this.#justTaken = union(this.#justTaken, [hold]);
  }

  /** Has a wait's promise pass on `holds` alone, and nothing of the task that settles it. */
  grant(promise: Promise<unknown>, holds: readonly Hold[]): void {
    Object.assign(this.#traceOf(promise), { kind: 'grant', passes: holds });
  }

  stop(): void {
    for (const stop of this.#stops.splice(0)) stop();
  }

  get #running(): Readonly<Trace> {
    return this.#traces.get(this.#hooks.asyncHooks.executionAsyncResource()) ?? UNKNOWN;
  }

  #start(): void {
    const { asyncHooks, promiseHooks } = this.#hooks;
    const init = (promise: object, parent: Promise<unknown> | undefined): void => {
      const trace = this.#onInit(promise, parent);
      if (parent === undefined) return;
      trace.origins = withOrigin(trace.origins, init);
      trace.row = this.#joinRow(trace.serial, this.#traceOf(parent).serial);
    };
    const stop = promiseHooks.createHook({
      init,
      settled: (promise) => this.#onSettled(promise),
      before: (promise) => this.#onResume(promise),
      after: () => {
        if (this.#lastSettled !== undefined) this.#lastSettled.kind ??= 'result';
        this.#job = undefined;
        this.#adopting = false;
      },
    });
    this.#stops.push(() => stop());
    let seesPromises = false;
    const callbacks: AsyncHooks.HookCallbacks = {
      init: (_id, type, _trigger, resource) => {
        if (type === 'PROMISE') seesPromises = true;
        else this.#onInit(resource, undefined);
      },
      before: () => {
        // A hook or listener that runs inside a job does not end it.
        if (this.#job !== undefined && this.#job !== asyncHooks.executionAsyncResource()) return;
        this.#justTaken = NONE;
        this.#lastSettled = undefined;
      },
    };
    const hook = asyncHooks.createHook(callbacks).enable();
    this.#stops.push(() => hook.disable());
    if (!this.#traces.has(Promise.resolve()) || !seesPromises) {
      throw new Error('A hook was accepted, but not called for a promise');
    }
  }

  #onInit(resource: object, parent: Promise<unknown> | undefined): Trace {
    const { holds, origins } = this.#running;
    const trace: Trace = { serial: ++this.#serial, holds, origins, parent };
    if (this.#adopting) trace.forwards = true;
    this.#traces.set(resource, trace);
    this.#lastSettled = undefined;
    if (parent === undefined || this.#justTaken.length === 0) return trace;
    trace.holds = this.current;
    // For `await 1` this is not the continuation itself, but a promise that V8 puts before it.
    Object.assign(trace, { kind: 'result', passes: this.#justTaken });
    this.#justTaken = NONE;
    return trace;
  }

  /** Only the promise that wraps a plain value may come between two of a row. */
  #joinRow(serial: number, parentSerial: number): NonNullable<Trace['row']> {
    const previous = serial - (parentSerial === serial - 1 ? 2 : 1);
    const row = this.#row?.lastSerial === previous ? this.#row : { holds: NONE, lastSerial: 0 };
    row.lastSerial = serial;
    return (this.#row = row);
  }

  #onSettled(promise: Promise<unknown>): void {
    const trace = this.#traceOf(promise);
    if (trace.kind === 'grant') return;
    if (promise === this.#job) this.#onResult(trace);
    else this.#lastSettled = trace;
    // One made under a hold does not deliver it: whoever else awaits that one only shares a value.
    const delivered = this.current.filter((hold) => trace.serial <= (hold.resumedAt ?? Infinity));
    trace.passes = union(trace.passes ?? NONE, delivered);
    this.#justTaken = NONE;
  }

  #onResult(trace: Trace): void {
    trace.kind = 'result';
    // What a `then` callback settles last is not its result, as an async function's promise is.
    if (!this.#lastSettled?.passes?.length || trace.forwards) return;
    if (madeBy(trace.origins) === 'then') this.#lastSettled = undefined;
  }

  #onResume(promise: Promise<unknown>): void {
    const trace = this.#traceOf((this.#job = promise));
    const { parent } = trace;
    trace.parent = undefined;
    this.#adopting = parent === undefined;
    if (parent !== undefined) {
      const source = this.#traceOf(parent);
      // No hook runs at `return wrap(held)`, so the holds come from the promise that it returned.
      if (trace.forwards && !source.consumed) trace.holds = union(trace.holds, source.holds);
      trace.holds = union(trace.holds, this.#passedBy(parent));
      // The parent of an awaited thenable is the async function, which has no result yet.
      source.consumed = source.passes !== undefined;
    }
    const { row } = trace;
    // `Promise.all` delivers in the job of its last promise what all the others granted.
    if (row && trace.holds.length + row.holds.length > 0 && madeBy(trace.origins) === 'all') {
      trace.holds = row.holds = union(row.holds, trace.holds);
    }
    for (const hold of trace.holds) hold.resumedAt ??= this.#serial;
  }

  /**
   * A holder that settles a promise and carries on is signalling, as in `started.resolve()`, unless
   * it hands over an object, as an ORM does with a transaction.
   */
  #passedBy(promise: Promise<unknown>): readonly Hold[] {
    const { passes = NONE, kind } = this.#traceOf(promise);
    if (passes.length === 0 || kind !== undefined) return passes;
    // Nothing else can read a promise's value without a job of its own.
    const shown = this.#hooks
      .inspect(promise, { depth: 1, customInspect: false, colors: false })
      // `events.once` and iterators wrap what they pass on, so look inside.
      .replace(/^([^{]*\{)\s*(?:\[(?=[\s\]])|\{\s*(?:done: \w+,\s*)?value:)/, '$1');
    return /^[^{]*\{\s*(?:[\w$]+ )?[[{]/.test(shown) ? passes : NONE;
  }

  #traceOf(promise: object): Trace {
    let trace = this.#traces.get(promise);
    if (trace === undefined) this.#traces.set(promise, (trace = { ...UNKNOWN }));
    return trace;
  }
}

/** The holds of both that are still open. */
function union(first: readonly Hold[], second: readonly Hold[]): readonly Hold[] {
  if (first.length + second.length === 0) return NONE;
  return [...new Set([...first, ...second])].filter((hold) => !hold.grant.disposed);
}
