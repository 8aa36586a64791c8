import type { Duplex } from 'node:stream';
import { now } from '../../core/clock.js';
import { SystemTimer } from '../../core/timer.js';
import { awaitsOwner, socketOf } from './pg-internals.js';
import type { Session } from './session.js';

const CHECK_EVERY_MS = 250;
/** A second with no traffic. */
const STALLED_CHECKS = 4;

/** Nothing comes of waiting for a statement that is itself waiting to be read or written. */
export const LEFT_OPEN = 'a cursor, stream or COPY was left open';

/**
 * Settles as `work` does, but rejects if the active statement waits a second for its owner. One
 * that is only slow, or is still being read or written, is waited for.
 */
export function unlessStalled<V>(
  session: Session,
  work: Promise<V>,
  stalled: () => Error,
): Promise<V> {
  const { client, replies } = session;
  const socket = socketOf(client);
  if (socket === undefined) return work;
  return new Promise((resolve, reject) => {
    let checks = 0;
    let stopCounting: (() => void) | undefined;
    const stop = (): void => {
      timer.cancel();
      stopCounting?.();
    };
    const timer = new SystemTimer(() => {
      stopCounting ??= onTraffic(socket, () => (checks = 0));
      // pg never ends the reply to a failed query that has the `rows` option.
      checks = awaitsOwner(client, replies.isCopyingIn) || replies.isFailing ? checks + 1 : 0;
      if (checks <= STALLED_CHECKS) return timer.fireBy(now() + CHECK_EVERY_MS);
      stop();
      reject(stalled());
    });
    timer.fireBy(now() + CHECK_EVERY_MS);
    void work.finally(stop).then(resolve, reject);
  });
}

/** A custom stream has no byte counters, and a `data` listener would change how it flows. */
function onTraffic(socket: Duplex, listener: () => void): () => void {
  const restores = ['read', 'write'].map((name) => {
    const method = Reflect.get(socket, name);
    Reflect.set(socket, name, (...args: unknown[]): unknown => {
      const result: unknown = Reflect.apply(method, socket, args);
      if (result !== null) listener();
      return result;
    });
    return () => Reflect.set(socket, name, method);
  });
  return () => restores.splice(0).forEach((restore) => restore());
}
