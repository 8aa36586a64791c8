import { execFile } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { userInfo } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { createConnection } from 'mysql2/promise';
import { freePort } from '../../docs/examples/support/local-postgres.js';
import { mysqlFactory } from '../examples/recipes.js';
import { ACCOUNTS, type Server } from './back-end.js';
import { SERVER_ENV, ServerProcess } from './server-process.js';

/** A killed connection stays in the list until its thread has noticed, though its socket is shut. */
const CONNECTIONS = `
  SELECT id FROM information_schema.processlist WHERE user IN (?) AND command <> 'Killed'`;

async function rowsOf(connection, text: string, values: unknown[] = []) {
  const [rows] = await connection.query(text, values);
  return rows;
}

/** Starts MariaDB on loopback until the test ends. */
export async function startMariaDb(): Promise<Server> {
  const server = new ServerProcess('mariadbd', 'ready for connections');
  const port = await freePort();
  const password = randomUUID();
  const socketPath = join(server.folder, 'socket');
  const { username } = userInfo();

  // `--no-defaults` must come first. It keeps the machine's own settings and data out of the test.
  const common = [
    '--no-defaults',
    `--datadir=${join(server.folder, 'data')}`,
    `--tmpdir=${server.folder}`,
    `--user=${username}`,
    '--innodb-log-file-size=4M',
  ];
  const install = [...common, '--skip-test-db', `--auth-root-socket-user=${username}`];
  await promisify(execFile)('mariadb-install-db', install, { env: SERVER_ENV });

  const start = () =>
    server.start([
      ...common,
      '--bind-address=127.0.0.1',
      `--port=${port}`,
      `--socket=${socketPath}`,
      // The tests store nothing, and the server starts sooner without InnoDB.
      '--skip-innodb',
      '--default-storage-engine=Aria',
    ]);

  /** Runs one statement on a connection of its own, which no fault has touched. */
  async function admin(text: string, values?: unknown[]) {
    const connection = await createConnection({ socketPath, user: username });
    try {
      return await rowsOf(connection, text, values);
    } finally {
      await connection.end();
    }
  }

  async function setPassword(text: string) {
    for (const account of ACCOUNTS) {
      await admin(`ALTER USER ?@'127.0.0.1' IDENTIFIED BY ?`, [account, text]);
    }
  }

  await start();
  for (const account of ACCOUNTS) {
    await admin(`CREATE USER ?@'127.0.0.1' IDENTIFIED BY ?`, [account, password]);
  }

  return {
    factory: (account) => mysqlFactory(`mysql://${account}:${password}@127.0.0.1:${port}`),
    call: async (connection, account) => (await rowsOf(connection, CONNECTIONS, [account])).length,
    endlessCall: (connection) => connection.query('SELECT SLEEP(3600)'),
    count: async (account) => (await admin(CONNECTIONS, [account])).length,
    async killAll() {
      const connections = await admin(CONNECTIONS, [ACCOUNTS]);
      for (const { id } of connections) await admin('KILL CONNECTION ?', [id]);
    },
    start,
    stop: () => server.stop(),
    changePassword: () => setPassword(randomUUID()),
    restorePassword: () => setPassword(password),
    async refusedLogins() {
      const [{ Value }] = await admin(`SHOW GLOBAL STATUS LIKE 'Access_denied_errors'`);
      return Number(Value);
    },
  };
}
