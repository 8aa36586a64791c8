// Drives several pools in one group. Each keeps its own promises, and the sum of their back ends' own
// counts is the oracle for the group's limit.

import { deepStrictEqual } from 'node:assert';
import { PoolGroup } from 'foundation-utils';
import { vi } from 'vitest';
import { tick } from './pool.js';
import { SETTLE_MS, Trial } from './trial.js';

/** Longer than the group keeps an idle resource for its own pool. */
const ROUND_MS = 10;

export class GroupTrial {
  trials = [];

  constructor(maxSize, pools) {
    this.maxSize = maxSize;
    this.group = new PoolGroup({ maxSize });
    for (const { config, behaviours } of pools) this.#join(config, behaviours);
  }

  /** It takes the breaches that belong to no one pool. */
  get backend() {
    return this.trials[0].backend;
  }

  async advance(ms) {
    await tick(ms);
    for (const trial of this.trials) trial.checkAtRest();
    const { totalResources, waiting } = this.group.stats();
    deepStrictEqual(
      [totalResources, waiting],
      [this.#sum(({ backend }) => backend.live.length), this.#sum(({ waiters }) => waiters.length)],
    );
  }

  /** Ends the faults, checks that every caller is served and no capacity is lost, and closes the pools. */
  async finish() {
    for (const trial of this.trials) {
      trial.onCallback = undefined;
      trial.backend.heal();
    }
    // Hooks that hang are one after another here, since each may be waiting for the other's capacity.
    await this.advance(2 * SETTLE_MS);
    const lent = this.#sum(({ backend }) => backend.live.filter(({ held }) => held).length);
    const isFull = lent === this.maxSize;
    for (const { backend, config, holders, waiters } of this.trials) {
      const mayWait =
        isFull || holders.length >= config.maxSize || config.retryCreate !== undefined;
      backend.expect(mayWait || waiters.length === 0, 'a caller waits while the group has room');
    }
    // Nobody new asks here, since a new caller could wake a group that had stalled.
    while (this.#sum(({ holders }) => holders.length) > 0) {
      this.#returnAll();
      await this.advance(ROUND_MS);
    }
    const waiting = this.#sum(({ waiters }) => waiters.length);
    this.backend.expect(waiting === 0, 'a caller still waits on a healthy group');

    const newcomer = this.#join({ maxSize: this.maxSize + 1, acquireTimeoutMs: 100 }, {});
    for (let count = 0; count <= this.maxSize; count++) newcomer.ask();
    await this.advance(100);
    const { length } = newcomer.holders;
    this.backend.expect(length === this.maxSize, `a new pool got ${length} of ${this.maxSize}`);

    this.#returnAll();
    for (const trial of this.trials) trial.close(SETTLE_MS);
    await this.advance(0);
    const timers = this.#sum(({ backend }) => backend.timers.size);
    this.backend.expect(vi.getTimerCount() === timers, 'a timer survived close');
    this.backend.expect(this.group.stats().pools === 0, 'a closed pool is still in the group');
    for (const trial of this.trials) trial.checkClosed();
  }

  #join(config, behaviours) {
    const trial = new Trial({ ...config, minSize: 0, group: this.group }, behaviours);
    const { onHook } = trial.backend;
    trial.backend.onHook = (hook) => {
      // The count has this create in it already.
      const isWithin = this.#sum(({ backend }) => backend.occupied) <= this.maxSize;
      trial.backend.expect(hook !== 'create' || isWithin, "a create went past the group's limit");
      onHook(hook);
    };
    this.trials.push(trial);
    return trial;
  }

  #returnAll() {
    for (const trial of this.trials) {
      for (const holder of trial.holders) trial.end(holder, 'returnResource');
    }
  }

  #sum(count) {
    return this.trials.reduce((total, trial) => total + count(trial), 0);
  }
}
