import type pg from 'pg';

/** Fields of `pg.Client` that its types leave out. pg's own pool reads the last two as well. */
interface Undeclared {
  readonly readyForQuery?: boolean;
  readonly processID?: number;
  readonly secretKey?: number;
  readonly _queryable?: boolean;
  readonly _ending?: boolean;
}

export function peek(client: pg.Client): Undeclared {
  return client as pg.Client & Undeclared;
}

/** Whether the connection has failed or been ended, so that no query can be sent on it. */
export function isLost(client: pg.Client): boolean {
  const { _queryable, _ending } = peek(client);
  return _queryable === false || _ending === true;
}

/** Whether the server has yet to finish a query. Until it has, the transaction status is stale. */
export function isBusy(client: pg.Client): boolean {
  return peek(client).readyForQuery === false;
}

/** Whether the server has said that no transaction is open, and has been sent nothing since. */
export function isOutsideTransaction(client: pg.Client): boolean {
  return !isBusy(client) && client.getTransactionStatus() === 'I';
}
