// Sends a statement of ours in the same round trip as the user's next one.

import type pg from 'pg';
import { preparedText, protocolOf, type Wire } from './pg-internals.js';
import { submittableOf } from './refuse.js';

/**
 * Whether pg will send the statement of `query(...args)` at once, as Parse, Bind, Execute and Sync.
 * Only then is it safe to send a statement of ours just before it. If ours fails, the server skips
 * everything up to that Sync. A statement with no parameters and no name is sent with no Sync, and
 * a pooler that collects messages until it sees one would let it overtake ours.
 */
export function canShareTrip(client: pg.Client, args: unknown[]): boolean {
  if (protocolOf(client) === undefined || submittableOf(args) !== undefined) return false;
  const [first, second] = args;
  const config: Record<string, unknown> =
    typeof first === 'string' ? { text: first } : Object(first);
  const { text, name, rows } = config;
  const values = (second && typeof second !== 'function' ? second : config['values']) ?? [];
  // pg refuses these, or with `rows` sends its Sync only later.
  if (typeof text !== 'string' || text === '' || !Array.isArray(values) || rows) return false;
  return name ? (preparedText(client, name) ?? text) === text : values.length > 0;
}

/**
 * Sends `text`, which must give no rows, and then calls `sendNext` to send a statement for which
 * {@link canShareTrip} holds. It calls `onOutcome` with a promise that settles when `text` is
 * answered.
 */
export function shareTrip<R>(
  client: pg.Client,
  text: string,
  onOutcome: (answered: Promise<void>) => void,
  sendNext: () => R,
): R {
  // `canShareTrip` has seen that the client has one.
  const wire = protocolOf(client) as Wire;
  wire.stream.cork?.();
  try {
    onOutcome(takeReply(wire));
    wire.parse({ text });
    wire.bind({});
    wire.execute({});
    // This has the server answer at once, and not only when the next statement has ended.
    wire.flush();
    return sendNext();
  } finally {
    wire.stream.uncork?.();
  }
}

/**
 * Keeps the reply to our statement from pg, which would take it for the reply to the user's. An
 * error is passed on, so that the user's statement, which the server has skipped, fails with it.
 */
function takeReply(wire: Wire): Promise<void> {
  const emit = wire.emit.bind(wire);
  const original: unknown = Reflect.get(wire, 'emit');
  return new Promise((resolve, reject) => {
    wire.emit = (name: string | symbol, ...args: unknown[]): boolean => {
      if (name === 'parseComplete' || name === 'bindComplete') return false;
      if (name === 'commandComplete' || name === 'errorMessage')
        Reflect.set(wire, 'emit', original);
      if (name === 'errorMessage') reject(args[0]);
      if (name !== 'commandComplete') return emit(name, ...args);
      resolve();
      return false;
    };
  });
}
