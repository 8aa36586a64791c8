import { onAbort } from '../../core/abort.js';
import { noop } from '../../core/sequence.js';
import { defer } from '../../guards/guard.js';

export const DEFAULT_MAX_BODY_BYTES: number = 4 * 1024 * 1024;

/** Cancels a body. Not awaited: a stalled peer must not hold up the answer. */
export function discardBody({ body }: Request | Response): void {
  body?.cancel().catch(noop);
}

/**
 * The whole body, or `undefined` as soon as it is seen to pass `maxBytes`. However it ends, and
 * as soon as `signal` aborts, the rest of the body is cancelled.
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
  // One buffer that doubles. A list of chunks would cost hundreds of bytes for each.
  let bytes = new Uint8Array(0);
  let size = 0;
  try {
    signal.throwIfAborted();
    for (let step = await reader.read(); !step.done; step = await reader.read()) {
      const end = size + step.value.byteLength;
      if (end > maxBytes) return undefined;
      if (end > bytes.length) bytes = resized(bytes, Math.min(Math.max(end, 2 * size), maxBytes));
      bytes.set(step.value, size);
      size = end;
    }
    // A cancelled stream ends as a complete one does.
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
