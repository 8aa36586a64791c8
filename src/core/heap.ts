/** An item that a {@link Heap} can hold. Its `rank` must not change while it is held. */
export interface Ranked {
  readonly rank: number;
  /** Its position in the heap, or -1 outside it. Only the heap writes this. */
  heapIndex: number;
}

/** A binary heap, lowest rank first, that can also remove an item from the middle. */
export class Heap<T extends Ranked> {
  readonly #items: T[] = [];

  get size(): number {
    return this.#items.length;
  }

  get first(): T | undefined {
    return this.#items[0];
  }

  add(item: T): void {
    this.#put(item, this.#items.length);
    this.#siftUp(item);
  }

  /** Does nothing for an item that is not in the heap. */
  remove(item: T): void {
    const index = item.heapIndex;
    if (index < 0) return;
    item.heapIndex = -1;
    const last = this.#items.pop();
    if (last !== undefined && last !== item) {
      // The last item fills the hole, and may belong either above it or below it.
      this.#put(last, index);
      this.#siftUp(last);
      this.#siftDown(last);
    }
    // `pop` keeps the memory that the array has grown to. Assigning the length gives it back.
    if (this.#items.length === 0) this.#items.length = 0;
  }

  #siftUp(item: T): void {
    while (item.heapIndex > 0) {
      const parent = this.#items[Math.floor((item.heapIndex - 1) / 2)];
      if (parent === undefined || parent.rank <= item.rank) return;
      this.#swap(item, parent);
    }
  }

  #siftDown(item: T): void {
    for (;;) {
      const left = this.#items[2 * item.heapIndex + 1];
      const right = this.#items[2 * item.heapIndex + 2];
      if (left === undefined) return;
      const lowerChild = right !== undefined && right.rank < left.rank ? right : left;
      if (lowerChild.rank >= item.rank) return;
      this.#swap(item, lowerChild);
    }
  }

  #swap(a: T, b: T): void {
    const indexOfA = a.heapIndex;
    this.#put(a, b.heapIndex);
    this.#put(b, indexOfA);
  }

  #put(item: T, index: number): void {
    this.#items[index] = item;
    item.heapIndex = index;
  }
}
