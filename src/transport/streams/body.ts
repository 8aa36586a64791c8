import { onAbort } from '../../core/abort.js';
import { noop } from '../../core/sequence.js';
import { defer } from '../../guards/guard.js';

export const DEFAULT_MAX_BODY_BYTES: number = 4 * 1024 * 1024;

/** Cancels a body without waiting for that to finish, so that a stalled peer cannot delay us. */
export function discardBody({ body }: Request | Response): void {
  body?.cancel().catch(noop);
}

/**
 * Reads the whole body, or returns `undefined` as soon as it exceeds `maxBytes`. Whatever is left
 * unread is cancelled on the way out, or at once if `signal` aborts.
 */
export async function readBody(
  { body }: Request | Response,
  maxBytes: number,
  signal: AbortSignal,
): Promise<Uint8Array | undefined> {
  if (body === null) return new Uint8Array(0);
  const reader: ReadableStreamDefaultReader<Uint8Array> = body.getReader();
  const reading = defer(() => {
    stopWatching();
    reader.cancel().catch(noop);
  });
  const stopWatching = onAbort(signal, () => reading.cleanupNow());
  // Copy the chunks into one buffer that doubles as it fills. A list of chunks would cost hundreds
  // of bytes for each, so a peer that sent one byte at a time could exhaust the heap while staying
  // under `maxBytes`.
  let bytes = new Uint8Array(0);
  let size = 0;
  try {
    signal.throwIfAborted();
    for (;;) {
      const step = await reader.read();
      if (step.done) break;
      const end = size + step.value.byteLength;
      if (end > maxBytes) return undefined;
      if (end > bytes.length) {
        const wanted = Math.max(end, 2 * size);
        bytes = resized(bytes, Math.min(wanted, maxBytes));
      }
      bytes.set(step.value, size);
      size = end;
    }
    // An abort cancels the reader, which then reports `done` as if the body were complete.
    signal.throwIfAborted();
  } finally {
    reading.cleanupNow();
  }
  return size === bytes.length ? bytes : bytes.slice(0, size);
}

function resized(bytes: Uint8Array, length: number): Uint8Array<ArrayBuffer> {
  const larger = new Uint8Array(length);
  larger.set(bytes);
  return larger;
}
