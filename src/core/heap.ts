/** An item that a {@link Heap} can hold. Its `rank` must not change while it is held. */
export interface Ranked {
  readonly rank: number;
  /** Its position in the heap, or -1 outside it. Only the heap writes this. */
  heapIndex: number;
}

/** A binary heap, lowest rank first, that can also remove an item from the middle. */
export class Heap<T extends Ranked> {
  readonly #items: T[] = [];

  get first(): T | undefined {
    return this.#items[0];
  }

  add(item: T): void {
    this.#settle(item, this.#items.push(item) - 1);
  }

  /** Does nothing for an item that is not in the heap. */
  remove(item: T): void {
    const index = item.heapIndex;
    if (index < 0) return;
    item.heapIndex = -1;
    const last = this.#items.pop();
    if (last !== undefined && last !== item) this.#settle(last, index);
    // Popping keeps an array's capacity; this frees what a long queue made it grow to.
    else if (index === 0) this.#items.length = 0;
  }

  /** Moves `item` up or down from the hole at `index` to where it belongs. */
  #settle(item: T, index: number): void {
    const items = this.#items;
    const rank = item.rank;
    for (;;) {
      let other = index > 0 ? items[(index - 1) >> 1] : undefined;
      if (other === undefined || other.rank <= rank) {
        const left = items[2 * index + 1];
        const right = items[2 * index + 2];
        other = left !== undefined && right !== undefined && right.rank < left.rank ? right : left;
        if (other === undefined || other.rank >= rank) break;
      }
      const hole = other.heapIndex;
      items[index] = other;
      other.heapIndex = index;
      index = hole;
    }
    items[index] = item;
    item.heapIndex = index;
  }
}
