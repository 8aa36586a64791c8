// Drives a pool over the fake backend on a virtual clock, and holds it to its six promises.

import { deepStrictEqual } from 'node:assert';
import { getEventListeners } from 'node:events';
import { AcquireTimeoutError, PoolClosedError, ResourcePool } from 'foundation-utils';
import { vi } from 'vitest';
import { Backend } from './backend.js';
import { tick, watch } from './pool.js';

const EXPECTED = /^(AcquireTimeout|ResourceCreate|QueueFull|PoolClosed|Abort)Error$/;
/** Longer than any hook or hook timeout that a trial uses, and than the backoff while someone waits. */
export const SETTLE_MS = 1100;
const LONGEST_UNAWAITED_BACKOFF_MS = 30_000;

export class Trial {
  callers = [];
  /** Health checks, readies and closes: each must settle. */
  chores = [];
  closeDeadline = Infinity;
  closing = false;
  /** Called inside each hook and listener. */
  onCallback = undefined;

  constructor(config, behaviours) {
    this.config = { ...config };
    this.backend = new Backend(behaviours, config);
    this.backend.onHook = () => this.onCallback?.();
    this.pool = new ResourcePool(config, this.backend.factory);
    this.pool.on('acquire', ({ resource }) => this.#checkLoan(resource));
    // Noted before any listener can have the holder let go of what was just taken from it.
    this.pool.on('release', ({ resource }) => (resource.takenFromHolder ||= resource.held));
    for (const event of ['create', 'acquire', 'release', 'destroy', 'error', 'leak']) {
      this.pool.on(event, () => this.onCallback?.());
    }
  }

  get holders() {
    return this.callers.filter((caller) => caller.lease && !caller.lease.disposed);
  }

  get waiters() {
    return this.callers.filter((caller) => !caller.settled);
  }

  ask({ method = 'acquire', timeoutMs, priority, onLease } = {}) {
    const deadline = performance.now() + (timeoutMs ?? this.config.acquireTimeoutMs);
    const caller = { controller: new AbortController(), settled: false };
    const afterClose = this.closing;
    const settle = (error) => {
      Object.assign(caller, { settled: true, error });
      const late = performance.now() - deadline;
      // No timer is shorter than a millisecond, so a timeout of 0 may take one.
      this.backend.expect(late <= 1, 'an acquire settled after its deadline');
      this.backend.expect(!(error instanceof AcquireTimeoutError) || late >= 0, 'an early timeout');
      this.backend.expect(!error || EXPECTED.test(error.name), `an acquire failed with ${error}`);
      this.backend.expect(!afterClose || error instanceof PoolClosedError, 'served after close');
    };
    this.callers.push(caller);
    this.pool[method]({ signal: caller.controller.signal, timeoutMs, priority }).then((lease) => {
      settle();
      if (lease === undefined) return;
      const shared = this.holders.some(({ resource }) => resource === lease.resource);
      this.backend.expect(!shared, `${lease.resource.id} has two holders`);
      Object.assign(caller, { lease, resource: lease.resource });
      onLease?.(caller);
    }, settle);
    return caller;
  }

  /** `how` is `returnResource`, `discard` or `takeOwnership`. */
  end({ lease, resource }, how) {
    if (lease.disposed) return how === 'takeOwnership' ? undefined : lease[how]();
    resource.held = false;
    if (how === 'discard') resource.dead = true;
    if (how !== 'takeOwnership') return lease[how]();
    const wasLive = resource.state === 'live';
    if (wasLive) resource.state = 'handed over';
    try {
      lease.takeOwnership();
      this.backend.expect(wasLive, `${resource.id} was destroyed and handed over`);
    } catch (error) {
      this.backend.expect(error instanceof PoolClosedError, `takeOwnership threw ${String(error)}`);
      if (wasLive) resource.state = 'live';
    }
  }

  invalidate(resource) {
    resource.dead = true;
    resource.invalidate();
  }

  invalidateAll() {
    for (const resource of this.backend.live) resource.dead = true;
    this.pool.invalidateAll();
  }

  resize(limits) {
    const next = { ...this.config, ...limits };
    const valid = !this.closing && next.minSize <= (this.config.group ? 0 : next.maxSize);
    // First, since hooks that run inside the call are held to the new limits.
    if (valid)
      for (const config of [this.config, this.backend.config]) Object.assign(config, limits);
    try {
      this.pool.resize(limits);
      this.backend.expect(valid, 'a bad resize was accepted');
    } catch (error) {
      this.backend.expect(!valid, `resize threw ${String(error)}`);
    }
  }

  chore(method) {
    this.chores.push(watch(this.pool[method]()));
  }

  close(timeoutMs) {
    this.closing = true;
    this.closeDeadline = Math.min(this.closeDeadline, performance.now() + timeoutMs);
    const closed = this.pool.close({ timeoutMs }).then(({ forced }) => {
      const { backend } = this;
      const taken = backend.resources.filter((resource) => resource.takenFromHolder).length;
      backend.expect(backend.occupied === 0 || this.#forcing, 'close resolved too early');
      backend.expect(backend.live.length === 0, 'a resource outlived close');
      backend.expect(forced === taken, `close reported ${forced} forced, not ${taken}`);
    });
    this.chores.push(watch(closed));
  }

  /** Moves the clock on, and checks all that must hold whenever the pool is at rest. */
  async advance(ms) {
    await tick(ms);
    this.checkAtRest();
  }

  checkAtRest() {
    const { backend, callers } = this;
    const held = backend.live.filter((resource) => resource.held).length;
    const stats = this.pool.stats();
    const counted = {
      totalResources: backend.live.length,
      availableResources: backend.live.filter((resource) => this.#isIdle(resource)).length,
      activeResources: held,
      waiting: this.waiters.length,
      maxSize: this.config.maxSize,
      minSize: this.config.minSize,
      acquired: callers.filter((caller) => caller.lease).length,
      created: backend.resources.length,
      destroyed: backend.calls.destroy,
      timedOut: callers.filter((caller) => caller.error instanceof AcquireTimeoutError).length,
    };
    deepStrictEqual(backend.breaches, []);
    deepStrictEqual(stats, { ...stats, ...counted });
    const surplus = counted.totalResources > counted.maxSize;
    backend.expect(!(surplus && counted.availableResources > 0), 'a surplus resource is idle');
    const validating = backend.pending.filter((call) => call.hook === 'validate').length;
    const neglected = counted.availableResources > 0 && counted.waiting > validating;
    backend.expect(!neglected, 'a caller waits while a resource is idle');
  }

  /** Ends the faults, checks that the pool recovers, closes it and checks that nothing is left. */
  async finish() {
    const { backend, config } = this;
    this.onCallback = undefined;
    backend.heal();
    await this.advance(SETTLE_MS);
    // Nobody new asks here, since a new caller could wake a pool that had stalled.
    for (let rounds = this.callers.length + 1; rounds > 0 && this.holders.length > 0; rounds--) {
      for (const holder of this.holders) this.end(holder, 'returnResource');
      await this.advance(0);
    }
    backend.expect(this.waiters.length === 0, 'a caller still waits on a healthy pool');
    if (!this.closing) {
      if (backend.live.length < config.minSize) await this.advance(LONGEST_UNAWAITED_BACKOFF_MS);
      // Once `retryCreate` has returned `false`, only a caller has a create tried.
      const mayBeHalted = config.retryCreate?.(undefined, Infinity) === false;
      const isRefilled = backend.live.length >= config.minSize;
      backend.expect(isRefilled || mayBeHalted, 'the minimum was not refilled');
      // One after another, since all at once could be more than `maxWaiting`.
      const borrow = (left) =>
        left > 0 && this.ask({ timeoutMs: SETTLE_MS, onLease: () => borrow(left - 1) });
      borrow(config.maxSize);
      await this.advance(SETTLE_MS);
      backend.expect(this.holders.length === config.maxSize, 'capacity was lost');
      for (const holder of this.holders) this.end(holder, 'returnResource');
      this.close(SETTLE_MS);
    }
    await this.advance(0);
    backend.expect(vi.getTimerCount() === backend.timers.size, 'a timer survived close');
    this.checkClosed();
  }

  /** Checks that every call has settled, and that each resource has ended once. */
  checkClosed() {
    const { backend } = this;
    for (const chore of this.chores) {
      const fine = chore.state === 'resolved' || EXPECTED.test(chore.error?.name);
      backend.expect(fine, `a close, ready or healthCheck is ${chore.state}: ${chore.error}`);
    }
    for (const { controller } of this.callers) {
      backend.expect(getEventListeners(controller.signal, 'abort').length === 0, 'a listener left');
    }
    for (const { id, state, destroys, takenFromHolder, destroyedAt } of backend.resources) {
      const endings = destroys + Number(state === 'handed over');
      backend.expect(endings === 1, `${id} ended ${endings} times`);
      backend.expect(!takenFromHolder || destroyedAt >= this.closeDeadline, `${id} was taken away`);
    }
    deepStrictEqual(backend.breaches, []);
  }

  get #forcing() {
    return performance.now() >= this.closeDeadline;
  }

  #isIdle(resource) {
    return !resource.held && !this.backend.pending.some((call) => call.resource === resource);
  }

  #checkLoan(resource) {
    const { backend, config } = this;
    const { id, state, dead, dirty, unvalidated } = resource;
    backend.expect(state === 'live' && !dead, `${id} was lent dead`);
    backend.expect(this.#isIdle(resource), `${id} was lent while in use`);
    const lent = backend.live.filter(({ held }) => held).length;
    backend.expect(lent < config.maxSize, `${id} was lent past maxSize`);
    backend.expect(!(backend.factory.reset && dirty), `${id} was lent without a reset`);
    const mustValidate = backend.factory.validate && !config.validateAfterIdleMs;
    backend.expect(!(mustValidate && unvalidated), `${id} was lent without a validate`);
    Object.assign(resource, { held: true, dirty: true, unvalidated: true });
    resource.uses = (resource.uses ?? 0) + 1;
    backend.expect(!(resource.uses > config.maxUses), `${id} was lent past maxUses`);
  }
}

/** Runs `scenario` on a new trial and finishes it. Any unhandled rejection fails it. */
export function runTrial(config, behaviours, scenario) {
  return runAndFinish(() => new Trial(config, behaviours), scenario);
}

export async function runAndFinish(makeTrial, scenario) {
  vi.clearAllTimers();
  const trial = makeTrial();
  const unhandled = (error) => trial.backend.expect(false, `an unhandled rejection: ${error}`);
  process.on('unhandledRejection', unhandled);
  try {
    await scenario(trial);
    await trial.finish();
  } finally {
    process.off('unhandledRejection', unhandled);
  }
  return trial;
}
