// Provisions a user: a log folder, an account file and a listening socket. Either all three stay,
// or none does.

import { once } from 'node:events';
import { mkdir, mkdtemp, readdir, rm, writeFile } from 'node:fs/promises';
import { type AddressInfo, createServer, type Server } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { defer, ScopedBuilder } from 'foundation-utils';

const root = await mkdtemp(join(tmpdir(), 'provision-'));
await using _root = defer(() => rm(root, { recursive: true }));

async function provision(user: string, port: number): Promise<Server> {
  const logs = join(root, `${user}-logs`);
  const account = join(root, `${user}.json`);
  return new ScopedBuilder()
    .withRollback(
      () => mkdir(logs),
      () => rm(logs, { recursive: true }),
    )
    .withRollback(
      () => writeFile(account, JSON.stringify({ user, logs }), { flag: 'wx' }),
      () => rm(account),
    )
    .withRollback(
      () => listen(port),
      (server) => close(server),
    )
    .execute(([, , server]) => server);
}

async function listen(port: number): Promise<Server> {
  const server = createServer().listen(port, '127.0.0.1');
  await once(server, 'listening');
  return server;
}

async function close(server: Server): Promise<void> {
  await once(server.close(), 'close');
}

async function report(what: string): Promise<void> {
  console.log(`${what}; on disk: ${(await readdir(root)).sort().join(', ')}`);
}

const ada = await provision('ada', 0);
await using _ada = defer(() => close(ada));
await report(`ada is provisioned, listening: ${ada.listening}`);

// Ada has this port, so Bob's last step fails and his first two are undone.
const { port } = ada.address() as AddressInfo;
await provision('bob', port).catch((error: NodeJS.ErrnoException) =>
  report(`bob failed with ${error.code}`),
);

// Ada's folder exists, so the first step fails. A step that failed is not undone: she keeps it.
await provision('ada', 0).catch((error: NodeJS.ErrnoException) =>
  report(`a second ada failed with ${error.code}`),
);
