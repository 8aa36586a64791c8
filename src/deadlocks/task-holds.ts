// Works out which locks and leases the running task holds.
//
// JavaScript has no object for a task, only callbacks that promises and timers chain together. So
// we watch those through Node's hooks and keep a `Trace` for each. `AsyncLocalStorage` would not
// do. It carries a value only down, to the code that a function starts, whereas a hold must also
// travel up, from a helper that takes a lock to the caller that awaits the helper. On Node 20, what
// it shows to a promise hook also depends on the order in which the hooks were added.
//
// Three terms are used throughout:
//
// - A *hold* is one lock or lease that has been granted. It counts until its guard is disposed.
// - A *continuation* is the promise that V8 makes for `parent.then(callback)` or `await parent`.
//   The hooks report the callback, or the code after the `await`, as belonging to that promise.
// - A *job* is one run of such a callback, from the `before` hook to the `after` hook.
//
// The rules below are heuristics. A hold that they lose can hide a deadlock, and a hold that they
// give to the wrong task can raise a false alarm. test/deadlocks/tasks.test.ts has the patterns,
// and docs/debugging.md lists those that the rules get wrong.
//
// 1. A callback inherits the holds of the code that set it up.
//
//        mutex.withLock(() => sleep(5).then(() => mutex.lock()));    // A deadlock.
//
// 2. A hold that was granted after a wait goes to whoever awaits the promise of that wait. Nothing
//    comes with it from the task that released the lock, although that task settles the promise.
//
//        using held = await mutex.lock();
//
// 3. A hold that was granted without a wait goes to the next continuation that the job makes, or
//    the next promise that it settles. Only that first one is sure to be the taker's. After it, the
//    job may be back in the taker's caller, starting other tasks.
//
//        using held = mutex.tryLock();
//        await sleep(1);                                             // Resumes as the holder.
//
// 4. A promise that a holder settles delivers the hold to its continuations. So a hold reaches each
//    caller that awaits the taker, and never the other children of those callers.
//
//        async function open() { const held = await mutex.lock(); return held; }
//        using held = await open();
//
// 5. Rule 4 leaves out a promise that was made after the holder began to run with the hold. That is
//    the holder's own work, and another task that awaits it only shares the value.
//
//        mutex.withLock(() => (loading ??= load()));
//        await loading;                                              // Elsewhere: holds nothing.
//
// 6. Rule 4 also leaves out a signal, which is a promise that a holder settles before it carries
//    on. But if the value is an object, we take it that the holder is handing over what it holds,
//    as an ORM does with a transaction.
//
//        mutex.withLock(async () => { started.resolve(); await work(); });       // A signal.
//        pool.use(async (tx) => { begun.resolve(tx); await finished; });         // A hand-over.
//
// 7. When a function returns a promise, the function's own promise delivers the holds under which
//    the returned one was made. No hook runs at such a `return`, so rule 4 cannot see the holder.
//    This does not apply if another continuation has had the result first, as in rule 5.
//
//        async function open() { return prepare(await mutex.lock()); }
//
// 8. `Promise.all` and `Promise.allSettled` deliver the holds of all their inputs. Rule 4 would
//    give only those of the input that ends last, since that one's job settles the whole.
//
//        const [held] = await Promise.all([mutex.lock(), sleep(5)]);

import { ContextUnavailableError } from '../context/context.js';
import type { Grant, Lock } from '../core/lock-observer.js';
import { type CallSite, captureSite, type Origins, withOrigin } from './call-site.js';
import { carriesObject, madeBy } from './promise-inspection.js';

/** One lease or lock that a task has taken. */
export interface Hold {
  readonly lock: Lock;
  readonly grant: Grant;
  readonly weight: number;
  readonly site: CallSite;
  /**
   * The latest `Trace.serial` at the moment when a job first ran with this hold. A promise with a
   * higher serial does not deliver the hold (rule 5).
   */
  firstResumedAt?: number;
}

/** What we know of a promise, or of another source of callbacks such as a timer. */
interface Trace {
  /** Counts up from 1, in the order in which the promises and other sources were made. */
  readonly serial: number;
  /** The holds that its callback runs with. */
  holds: readonly Hold[];
  origins: Origins;
  /** For a continuation, the promise that it waits for. Cleared when its callback starts. */
  parent?: Promise<unknown> | undefined;
  /**
   * Set on the continuation that V8 makes when one promise is resolved with another. Its only work
   * is to forward the result of `parent` to the first promise.
   */
  isForwarder?: boolean;
  /** Whether a continuation has already received this promise's result (rule 7). */
  isConsumed?: boolean;
  /** The holds that this promise delivers to its continuations, unless it is a signal (rule 6). */
  delivers?: readonly Hold[];
  /** For a continuation, the group of those that were made one straight after another (rule 8). */
  group?: Group;
  /**
   * Set when the promise is known not to be a signal (rule 6). A `grant` is the promise of a wait
   * for a lock. A `result` is the outcome of a function: an async function's promise, for example,
   * which we recognise because settling it was the last thing that a job did.
   */
  kind?: 'result' | 'grant';
}

/**
 * Continuations that were made one straight after another. The hooks do not say which belong to
 * one `Promise.all`, but it makes its continuations in this way, so they share a group.
 */
interface Group {
  /** The holds of the members that `Promise.all` made and that have run so far. */
  holds: readonly Hold[];
  /** The serial of the newest member. */
  lastSerial: number;
}

const NO_HOLDS: readonly Hold[] = [];

/** The trace of anything that was made before the hooks were turned on. */
const UNTRACED: Readonly<Trace> = { serial: 0, holds: NO_HOLDS, origins: [] };

/** Loads Node's modules at run time, since a static import would break a bundle for the browser. */
function loadNodeModules() {
  const runtime = globalThis.process;
  return {
    asyncHooks: runtime.getBuiltinModule('node:async_hooks'),
    promiseHooks: runtime.getBuiltinModule('node:v8').promiseHooks,
    inspect: runtime.getBuiltinModule('node:util').inspect,
  };
}

/** Applies the rules above to every promise in the process, from its construction until `stop`. */
export class TaskHolds {
  readonly #traces = new WeakMap<object, Trace>();
  /** A function to remove each hook that is installed. */
  readonly #hookRemovers: (() => unknown)[] = [];
  readonly #node: ReturnType<typeof loadNodeModules>;
  #lastSerial = 0;
  #lastGroup: Group | undefined;
  /** The holds that this job took without a wait, and that no promise has received yet (rule 3). */
  #justTaken = NO_HOLDS;
  /**
   * The promise that this job settled last. It is cleared when the job goes on to make a promise or
   * a timer, so one that is still here when the job ends is a result and not a signal (rule 6).
   */
  #lastSettled: Trace | undefined;
  /** The promise whose job is running. */
  #jobPromise: object | undefined;
  /** Whether this is the job in which V8 subscribes `#jobPromise` to a promise that resolved it. */
  #isAdoptionJob = false;

  /** @throws ContextUnavailableError where the runtime lacks the hooks, or has stubs for them. */
  constructor() {
    try {
      this.#node = loadNodeModules();
      this.#installPromiseHooks();
      this.#installAsyncHooks();
    } catch (cause) {
      this.stop();
      const needs = 'the promise hooks of node:v8 and node:async_hooks, which this runtime lacks';
      throw new ContextUnavailableError(`detectDeadlocks needs ${needs}`, { cause });
    }
  }

  /** The holds of the running task that have not been released. */
  get current(): readonly Hold[] {
    return openHolds(this.#running.holds, this.#justTaken);
  }

  /** Captures where the running task is. */
  get site(): CallSite {
    return captureSite(this.#running.origins);
  }

  /** Gives the running task a hold that it got without a wait (rule 3). */
  add(hold: Hold): void {
    this.#justTaken = openHolds(this.#justTaken, [hold]);
  }

  /** Makes the promise of a wait deliver exactly `holds`, whichever task settles it (rule 2). */
  grant(promise: Promise<unknown>, holds: readonly Hold[]): void {
    const trace = this.#traceOf(promise);
    trace.kind = 'grant';
    trace.delivers = holds;
  }

  stop(): void {
    for (const removeHook of this.#hookRemovers.splice(0)) removeHook();
  }

  /** The trace of the promise, timer or other source whose callback is running. */
  get #running(): Readonly<Trace> {
    return this.#traces.get(this.#node.asyncHooks.executionAsyncResource()) ?? UNTRACED;
  }

  /** Unlike async hooks, these report a continuation's parent and a settled promise as objects. */
  #installPromiseHooks(): void {
    const init = (promise: object, parent: Promise<unknown> | undefined): void => {
      const trace = this.#onCreated(promise, parent);
      if (parent === undefined) return;
      // Passing `init` leaves our own frames out of the stack, which `madeBy` relies on.
      trace.origins = withOrigin(trace.origins, init);
      trace.group = this.#joinGroup(trace.serial, this.#traceOf(parent).serial);
    };
    const removeHooks = this.#node.promiseHooks.createHook({
      init,
      settled: (promise) => this.#onSettled(promise),
      before: (promise) => this.#onJobStart(promise),
      after: () => this.#onJobEnd(),
    });
    this.#hookRemovers.push(() => removeHooks());
  }

  /** These hooks cover the other sources of callbacks, such as timers and I/O. */
  #installAsyncHooks(): void {
    let sawPromise = false;
    const hook = this.#node.asyncHooks.createHook({
      init: (_id, type, _trigger, resource) => {
        if (type === 'PROMISE') sawPromise = true;
        else this.#onCreated(resource, undefined);
      },
      before: () => this.#onCallbackStart(),
    });
    hook.enable();
    this.#hookRemovers.push(() => hook.disable());

    // Some runtimes accept hooks and never call them, so check that both kinds see a new promise.
    const probe = Promise.resolve();
    if (!this.#traces.has(probe) || !sawPromise) {
      throw new Error('A hook was accepted, but not called for a promise');
    }
  }

  /** Starts the trace of a new promise or other source of callbacks (rules 1 and 3). */
  #onCreated(resource: object, parent: Promise<unknown> | undefined): Trace {
    const { holds, origins } = this.#running;
    this.#lastSerial++;
    const trace: Trace = { serial: this.#lastSerial, holds, origins, parent };
    if (this.#isAdoptionJob) trace.isForwarder = true;
    this.#traces.set(resource, trace);
    this.#lastSettled = undefined;

    if (parent !== undefined && this.#justTaken.length > 0) {
      trace.holds = this.current;
      // The promise must deliver the holds too. For `await 1`, it is not the continuation itself,
      // but a promise in which V8 wraps the value, and the continuation is its child.
      trace.kind = 'result';
      trace.delivers = this.#justTaken;
      this.#justTaken = NO_HOLDS;
    }
    return trace;
  }

  /** Adds a new continuation to the last group if it follows straight on, or else to a new one. */
  #joinGroup(serial: number, parentSerial: number): Group {
    // `Promise.all` wraps a plain value in a promise just before it continues from that promise.
    // So a parent that was made just now may come between two members.
    const isParentNew = parentSerial === serial - 1;
    const previousSerial = isParentNew ? serial - 2 : serial - 1;
    if (this.#lastGroup?.lastSerial === previousSerial) this.#lastGroup.lastSerial = serial;
    else this.#lastGroup = { holds: NO_HOLDS, lastSerial: serial };
    return this.#lastGroup;
  }

  /** Records which holds a promise delivers (rules 4 and 5). */
  #onSettled(promise: Promise<unknown>): void {
    const trace = this.#traceOf(promise);
    if (trace.kind === 'grant') return;
    if (promise === this.#jobPromise) this.#onJobPromiseSettled(trace);
    else this.#lastSettled = trace;

    const delivered = this.current.filter(
      (hold) => hold.firstResumedAt === undefined || trace.serial <= hold.firstResumedAt,
    );
    trace.delivers = openHolds(trace.delivers ?? NO_HOLDS, delivered);
    this.#justTaken = NO_HOLDS;
  }

  /**
   * The running callback has returned, and V8 has settled its continuation with the result.
   *
   * The result of a `then` callback is that continuation and no other promise. So in
   * `sleep(1).then(() => started.resolve())`, `started` is a signal although it was settled last
   * (rule 6). A forwarder is made by `then` too, but the promise that it settles is a real result.
   */
  #onJobPromiseSettled(trace: Trace): void {
    trace.kind = 'result';
    const delivered = this.#lastSettled?.delivers ?? NO_HOLDS;
    if (delivered.length === 0 || trace.isForwarder) return;
    if (madeBy(trace.origins) === 'then') this.#lastSettled = undefined;
  }

  /** Forgets what the previous callback left behind. It runs before callbacks of every kind. */
  #onCallbackStart(): void {
    // A pool runs its hooks and listeners through an `AsyncResource`, so they arrive here from the
    // middle of a job. That job carries on afterwards, and must keep its state.
    const isInsideJob =
      this.#jobPromise !== undefined &&
      this.#jobPromise !== this.#node.asyncHooks.executionAsyncResource();
    if (isInsideJob) return;
    this.#justTaken = NO_HOLDS;
    this.#lastSettled = undefined;
  }

  /** Works out the holds that the job of `promise` runs with. */
  #onJobStart(promise: Promise<unknown>): void {
    const trace = this.#traceOf(promise);
    const { parent } = trace;
    trace.parent = undefined;
    this.#jobPromise = promise;
    // A promise that waits for no parent gets a job only when it was resolved with a thenable.
    this.#isAdoptionJob = parent === undefined;

    if (parent !== undefined) this.#receiveFromParent(trace, parent);
    this.#shareWithinPromiseAll(trace);
    for (const hold of trace.holds) hold.firstResumedAt ??= this.#lastSerial;
  }

  #onJobEnd(): void {
    if (this.#lastSettled !== undefined) this.#lastSettled.kind ??= 'result';
    this.#jobPromise = undefined;
    this.#isAdoptionJob = false;
  }

  /** Gives a continuation the holds that come from its parent (rules 2, 4 and 7). */
  #receiveFromParent(trace: Trace, parent: Promise<unknown>): void {
    const parentTrace = this.#traceOf(parent);
    if (trace.isForwarder && !parentTrace.isConsumed) {
      trace.holds = openHolds(trace.holds, parentTrace.holds);
    }
    trace.holds = openHolds(trace.holds, this.#deliveredBy(parent));
    // A parent has usually settled by now. The exception is `await thenable`, for which V8 names
    // the async function's own promise as the parent. That has no result to consume yet.
    parentTrace.isConsumed = parentTrace.delivers !== undefined;
  }

  /** Pools the holds of one `Promise.all`'s continuations, so that the last has all (rule 8). */
  #shareWithinPromiseAll(trace: Trace): void {
    const { group } = trace;
    if (group === undefined) return;
    if (trace.holds.length === 0 && group.holds.length === 0) return;
    if (madeBy(trace.origins) !== 'all') return;
    group.holds = openHolds(group.holds, trace.holds);
    trace.holds = group.holds;
  }

  /** The holds that `promise` delivers, or none if it is a signal (rule 6). */
  #deliveredBy(promise: Promise<unknown>): readonly Hold[] {
    const { delivers = NO_HOLDS, kind } = this.#traceOf(promise);
    if (delivers.length === 0 || kind !== undefined) return delivers;
    return carriesObject(promise, this.#node.inspect) ? delivers : NO_HOLDS;
  }

  #traceOf(promise: object): Trace {
    let trace = this.#traces.get(promise);
    if (trace === undefined) {
      trace = { ...UNTRACED };
      this.#traces.set(promise, trace);
    }
    return trace;
  }
}

/** The holds in either list that have not been released, each once. */
function openHolds(first: readonly Hold[], second: readonly Hold[]): readonly Hold[] {
  return [...new Set([...first, ...second])].filter((hold) => !hold.grant.disposed);
}
