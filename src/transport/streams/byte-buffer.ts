/**
 * Gathers chunks by copying them into one buffer that doubles as it fills, so the time and memory
 * are linear in the bytes. A list of chunks would cost hundreds of bytes for each, and a peer that
 * sent one byte at a time could then exhaust the heap while staying under a size limit.
 */
export class ByteBuffer {
  readonly #maxBytes: number;
  #bytes = new Uint8Array(0);
  #size = 0;

  constructor(maxBytes: number) {
    this.#maxBytes = maxBytes;
  }

  get size(): number {
    return this.#size;
  }

  /** Adds `chunk` and returns `true`, or returns `false` if it would pass the size limit. */
  append(chunk: Uint8Array): boolean {
    const end = this.#size + chunk.byteLength;
    if (end > this.#maxBytes) return false;
    if (end > this.#bytes.length) {
      const wanted = Math.max(end, 2 * this.#size);
      const larger = new Uint8Array(Math.min(wanted, this.#maxBytes));
      larger.set(this.#bytes);
      this.#bytes = larger;
    }
    this.#bytes.set(chunk, this.#size);
    this.#size = end;
    return true;
  }

  /** Returns all that was added, and leaves the buffer empty. */
  take(): Uint8Array {
    const isFull = this.#size === this.#bytes.length;
    const taken = isFull ? this.#bytes : this.#bytes.slice(0, this.#size);
    this.#bytes = new Uint8Array(0);
    this.#size = 0;
    return taken;
  }
}
