import { onAbort } from '../../core/abort.js';
import { noop } from '../../core/sequence.js';
import { defer } from '../../guards/guard.js';
import { ByteBuffer } from './byte-buffer.js';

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
  const bytes = new ByteBuffer(maxBytes);
  try {
    signal.throwIfAborted();
    for (;;) {
      const step = await reader.read();
      if (step.done) break;
      if (!bytes.append(step.value)) return undefined;
    }
    // An abort cancels the reader, which then reports `done` as if the body were complete.
    signal.throwIfAborted();
  } finally {
    reading.cleanupNow();
  }
  return bytes.take();
}
