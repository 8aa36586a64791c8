import { Heap } from '../heap.js';
import { Lane, type LaneItem } from './lane.js';

/** The lanes of a queue for priorities other than 0. A lane exists only while it has a waiter. */
export class PriorityLanes<T extends LaneItem> {
  readonly #byPriority = new Map<number, Lane<T>>();
  readonly #highestFirst = new Heap<Lane<T>>();
  readonly #withArrivals = new Set<Lane<T>>();

  get highest(): Lane<T> | undefined {
    return this.#highestFirst.first;
  }

  all(): Iterable<Lane<T>> {
    return this.#byPriority.values();
  }

  /** Finds or makes the lane for `priority`. The caller must add a waiter to it. */
  laneToEnter(priority: number): Lane<T> {
    let lane = this.#byPriority.get(priority);
    if (lane === undefined) {
      lane = new Lane(priority);
      this.#byPriority.set(priority, lane);
      this.#highestFirst.add(lane);
    }
    this.#withArrivals.add(lane);
    return lane;
  }

  /** Forgets a lane that has become empty. */
  drop(lane: Lane<T>): void {
    this.#byPriority.delete(lane.priority);
    this.#highestFirst.remove(lane);
    this.#withArrivals.delete(lane);
  }

  /** The lanes that a waiter has entered since the last call. */
  takeLanesWithArrivals(): Lane<T>[] {
    const lanes = [...this.#withArrivals];
    this.#withArrivals.clear();
    return lanes;
  }
}
