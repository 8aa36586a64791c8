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
  const chunks: Uint8Array[] = [];
  let size = 0;
  try {
    signal.throwIfAborted();
    for (let step = await reader.read(); !step.done; step = await reader.read()) {
      size += step.value.byteLength;
      if (size > maxBytes) return undefined;
      chunks.push(step.value);
    }
    // A cancelled stream ends as a complete one does.
    signal.throwIfAborted();
  } finally {
    reading.cleanupNow();
  }
  return concat(chunks, size);
}

function concat(chunks: Uint8Array[], size: number): Uint8Array {
  const bytes = new Uint8Array(size);
  let at = 0;
  for (const chunk of chunks) {
    bytes.set(chunk, at);
    at += chunk.byteLength;
  }
  return bytes;
}
