// The kinds of first statement that a lazy BEGIN must cope with. Each inserts the row 1.

import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { from as copyFrom } from 'pg-copy-streams';
import Cursor from 'pg-cursor';

const INSERT = 'INSERT INTO items VALUES ($1)';

const withCallback = (send) =>
  new Promise((resolve, reject) =>
    send((error, result) => (error ? reject(error) : resolve(result))),
  );

/** These work on every kind of client, and each gives pg's result. */
export const FIRST_STATEMENTS = {
  plain: (client) => client.query('INSERT INTO items VALUES (1)'),
  'with parameters': (client) => client.query(INSERT, [1]),
  named: (client) => client.query({ name: 'first', text: INSERT, values: [1] }),
  'plain, with a callback': (client) =>
    withCallback((done) => client.query('INSERT INTO items VALUES (1)', done)),
  'with parameters and a callback': (client) =>
    withCallback((done) => client.query(INSERT, [1], done)),
};

/** These need pg's JavaScript client, with no pipeline. */
export const STREAMING_FIRST_STATEMENTS = {
  'a cursor': (client) => client.query(new Cursor(INSERT, [1])).read(5),
  'a COPY': (client) =>
    pipeline(Readable.from(['1\n']), client.query(copyFrom('COPY items FROM STDIN'))),
};

/** Has the server refuse each BEGIN on this client, by spoiling its text. Writes still work there. */
export function spoilBegin(client) {
  const spoil = (text) => text.replace(/^BEGIN/, 'BEGIN NOTHING');
  // It works beneath the client's `query` where it can, since a wrapper there stops a shared trip.
  const sender = client.connection ?? client;
  const query = sender.query.bind(sender);
  sender.query = (first, ...rest) =>
    query(typeof first === 'string' ? spoil(first) : first, ...rest);
  const parse = client.connection?.parse.bind(client.connection);
  if (parse) client.connection.parse = (sent) => parse({ ...sent, text: spoil(sent.text) });
}

const codeOf = (promise) =>
  promise.then(
    () => 'ok',
    (error) => error.code ?? error.sqlState ?? error.message,
  );

/**
 * Runs `first` as the first statement of three transactions, with a second statement sent right behind
 * it: one that is rolled back, one whose BEGIN fails, and one that is committed. It tells what it saw.
 */
export async function tryFirstStatement({ postgresPool, withTransaction }, connection, first) {
  const pool = postgresPool(connection, { maxSize: 1 });
  const spoilt = postgresPool({ ...connection, onConnect: spoilBegin }, { maxSize: 1 });
  const stored = async () => {
    const { rows } = await pool.use((client) => client.query('SELECT id FROM items ORDER BY id'));
    return rows.map(({ id }) => id);
  };
  const run = async (on, state) => {
    let statements;
    const work = async (tx) => {
      const sent = [first(tx.resource), tx.resource.query(INSERT, [2])];
      statements = await Promise.all(sent.map(codeOf));
      tx.setState(state);
    };
    const outcome = await codeOf(withTransaction(on, work, { lazyBegin: true }));
    return { statements, outcome, stored: await stored() };
  };
  const seen = {
    rolledBack: await run(pool, 'rollback'),
    notBegun: await run(spoilt, 'commit'),
    committed: await run(pool, 'commit'),
    created: [pool.stats().created, spoilt.stats().created],
  };
  await pool.use((client) => client.query('DELETE FROM items'));
  await Promise.all([pool.close(), spoilt.close()]);
  return seen;
}

export const EXPECTED = {
  rolledBack: { statements: ['ok', 'ok'], outcome: 'ok', stored: [] },
  notBegun: {
    statements: ['42601', 'ERR_TRANSACTION_ROLLED_BACK'],
    outcome: 'ERR_TRANSACTION_ROLLED_BACK',
    stored: [],
  },
  committed: { statements: ['ok', 'ok'], outcome: 'ok', stored: [1, 2] },
  created: [1, 1],
};
