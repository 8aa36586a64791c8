import { randomUUID } from 'node:crypto';
import { freePort } from '../../docs/examples/support/local-postgres.js';
import { redisFactory } from '../examples/recipes.js';
import { ACCOUNTS, type Server } from './back-end.js';
import { ServerProcess } from './server-process.js';

async function countConnections(client, account: string) {
  const clients = await client.clientList();
  return clients.filter(({ user }) => user === account).length;
}

/** Starts Redis on loopback until the test ends. */
export async function startRedis(): Promise<Server> {
  const server = new ServerProcess('redis-server', 'Ready to accept connections');
  const port = await freePort();
  const password = randomUUID();
  const factory = (account: string) =>
    redisFactory(`redis://${account}:${password}@127.0.0.1:${port}`);

  const address = ['--bind', '127.0.0.1', '--port', String(port)];
  const users = ACCOUNTS.flatMap((name) => ['--user', name, 'on', `>${password}`, '~*', '+@all']);
  const start = () => server.start([...address, '--save', '', '--requirepass', password, ...users]);

  /** Calls `work` with a connection of its own, which no fault has touched. */
  async function admin(work) {
    const client = await factory('default').create();
    try {
      return await work(client);
    } finally {
      client.destroy();
    }
  }

  const setPassword = (text: string) =>
    admin(async (client) => {
      for (const account of ACCOUNTS) await client.aclSetUser(account, ['resetpass', `>${text}`]);
    });

  await start();

  return {
    factory,
    call: countConnections,
    endlessCall: (client) => client.blPop('empty', 0),
    count: (account) => admin((client) => countConnections(client, account)),
    killAll: () =>
      admin(async (client) => {
        for (const account of ACCOUNTS) {
          await client.sendCommand(['CLIENT', 'KILL', 'USER', account]);
        }
      }),
    start,
    stop: () => server.stop(),
    changePassword: () => setPassword(randomUUID()),
    restorePassword: () => setPassword(password),
    async refusedLogins() {
      const errors = await admin((client) => client.info('errorstats'));
      return Number(/WRONGPASS:count=(\d+)/.exec(errors)?.[1] ?? 0);
    },
  };
}
