import type pg from 'pg';
import { propertyOf } from '../../core/checks.js';
import { markHandled, noop } from '../../core/sequence.js';
import { failStatement, type Statement, throwsUnheardErrors } from './pg-internals.js';

/** The first argument of `query`, if it is a cursor, a stream or another submittable. */
export function submittableOf([first]: unknown[]): Statement | undefined {
  // The cast only lets us look: any value may be asked for `submit`.
  const statement = first as Statement | undefined;
  return typeof statement?.submit === 'function' ? statement : undefined;
}

/**
 * An abandoned stream has no `error` listener, so its error would end the process. Reports it
 * instead.
 */
export function catchUnheardErrors(statement: Statement, report: (error: unknown) => void): void {
  if (!throwsUnheardErrors(statement)) return;
  statement.on?.('error', (error) => {
    if (statement.listenerCount?.('error') === 1) report(error);
  });
}

/** The callback of a call to `query` or `end`, if it has one. */
export function callbackOf(args: unknown[]): Function | undefined {
  const callback: unknown =
    args.findLast((arg) => typeof arg === 'function') ?? propertyOf(args[0], 'callback');
  return typeof callback === 'function' ? callback : undefined;
}

/**
 * Fails a call to `query` or `end` in the way that its caller expects: by event, callback or
 * promise.
 */
export function refuse(client: pg.Client, args: unknown[], error: unknown): unknown {
  const callback = callbackOf(args);
  const statement = submittableOf(args);
  if (statement !== undefined) {
    statement.callback ??= callback;
    catchUnheardErrors(statement, noop);
    failStatement(client, statement, error);
    return statement;
  }
  if (callback !== undefined) return process.nextTick(callback, error);
  return markHandled(Promise.reject(error));
}
