import pg from 'pg';
import { rejectionWithCallerFrames } from '../../core/caller-frames.js';
import { poolFields } from '../connection/pg-internals.js';
import { submittableOf } from '../connection/refuse.js';

type Query = (this: pg.Pool | pg.PoolClient, ...args: unknown[]) => unknown;

/** pg's overloads cannot be called with arguments that are passed on as they came. */
const loosely = (owner: { query: unknown }): { query: Query } => owner as { query: Query };

/**
 * `Pool.query`. The usual call skips pg.Pool's `error` listener and second promise, which are 3% of
 * a short query: pg's own client fails its statement when the connection dies.
 */
export function query(this: pg.Pool, ...args: unknown[]): unknown {
  const { Client, log } = this.options;
  const isUsual = !Client && !log && !submittableOf(args) && !args.some(isFunction);
  if (!isUsual) return loosely(pg.Pool.prototype).query.apply(this, args);
  return new (poolFields(this).Promise)((resolve) => {
    const fail = (error: unknown): void => resolve(rejectionWithCallerFrames(error));
    // Subclasses and tracing tools rely on every query going through `connect`.
    this.connect((refusal, client) => {
      if (refusal || !client) return fail(refusal);
      let isReleased = false;
      const done = (error: unknown, result?: unknown): void => {
        if (isReleased) return;
        isReleased = true;
        client.release(error as Error | undefined);
        if (error) fail(error);
        else resolve(result);
      };
      try {
        loosely(client).query.call(client, args[0], args[1], done);
      } catch (error) {
        done(error);
      }
    });
  });
}

function isFunction(value: unknown): boolean {
  return typeof value === 'function';
}
