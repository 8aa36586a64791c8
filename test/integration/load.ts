import { onTestFinished } from 'vitest';
import { eventually } from '../support/postgres.js';
import type { BackEnd } from './back-end.js';
import { MAX_SIZE, POOLS } from './compared-pools.js';

/** A call that has not ended after this long has hung, and counts as failed. */
const HUNG_AFTER_MS = 15_000;

/** The calls that one kind of pool makes to a back end. The pool is closed when the test ends. */
export class Load {
  readonly account: keyof typeof POOLS;
  /** How many calls have failed or hung. */
  failed = 0;
  /** The most resources that the back end has counted, which it does in every call. */
  peak = 0;
  readonly #backEnd: BackEnd;
  readonly #pool;
  readonly #calls: Promise<unknown>[] = [];

  constructor(backEnd: BackEnd, account: keyof typeof POOLS) {
    this.account = account;
    this.#backEnd = backEnd;
    this.#pool = POOLS[account](backEnd.factory(account));
    onTestFinished(() => this.close());
  }

  /** Starts `count` ordinary calls at once. */
  startCalls(count: number) {
    for (let i = 0; i < count; i++) this.#start((resource) => this.#call(resource));
  }

  /** Starts an endless call on each of the pool's resources, and resolves when all have begun. */
  occupy() {
    return this.#startOnEach((resource) => this.#backEnd.endlessCall(resource));
  }

  /** Makes one call on each of as many resources as the pool may have, and leaves them all idle. */
  async fill() {
    let letGo;
    const held = new Promise((resolve) => (letGo = resolve));
    await this.#startOnEach((resource) => held.then(() => this.#call(resource))).finally(letGo);
    await this.finishCalls();
  }

  /** Resolves when every call that was started has succeeded, failed or hung. */
  async finishCalls() {
    await Promise.all(this.#calls);
  }

  async close() {
    await this.#pool.close();
  }

  async #call(resource) {
    const count = await this.#backEnd.call(resource, this.account);
    this.peak = Math.max(this.peak, count);
  }

  async #startOnEach(work) {
    let lent = 0;
    for (let i = 0; i < MAX_SIZE; i++) {
      this.#start((resource) => {
        lent++;
        return work(resource);
      });
    }
    await eventually(() => lent).toBe(MAX_SIZE);
  }

  #start(work) {
    let timer;
    const hung = new Promise((_, reject) => (timer = setTimeout(reject, HUNG_AFTER_MS)));
    const call = Promise.race([this.#pool.use(work), hung])
      .catch(() => this.failed++)
      .finally(() => clearTimeout(timer));
    this.#calls.push(call);
  }
}
