// Provisions a user and starts their service. If any step fails, nothing stays. Otherwise the folder
// and the account stay for good, and the service owns its log file and its sockets.

import { once } from 'node:events';
import { type FileHandle, mkdir, mkdtemp, open, readdir, rm, writeFile } from 'node:fs/promises';
import { type AddressInfo, createServer, type Server } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { defer, runMain, ScopedBuilder, StatedScope } from 'foundation-utils';

interface Service extends AsyncDisposable {
  readonly ports: number[];
  readonly log: FileHandle;
}

async function provision(
  root: string,
  user: string,
  ports: number[],
  signal: AbortSignal,
): Promise<Service> {
  const owned = await new ScopedBuilder()
    .withRollback(
      () => makeFolder(join(root, user)),
      (folder) => rm(folder, { recursive: true }),
    )
    .as('folder')
    .withRollback(async ({ folder }) => {
      const account = `${folder}.json`;
      await writeFile(account, JSON.stringify({ folder }));
      return defer(() => rm(account)); // This undo needs what its setup knew, so it is a guard.
    })
    .withGuard(({ folder }) => open(join(folder, 'log'), 'a'))
    .as('log')
    .withGuard(() => listenOnAll(ports))
    .as('sockets')
    .build({ signal, cleanupTimeoutMs: 5000 });
  const { log, sockets } = owned.resource;
  return { ports: sockets.ports, log, [Symbol.asyncDispose]: () => owned.cleanupNow() };
}

/** Opens the sockets in parallel. If one fails, the scope waits for the rest and closes them. */
async function listenOnAll(ports: number[]): Promise<AsyncDisposable & { ports: number[] }> {
  await using scope = new StatedScope('close');
  const servers = await Promise.all(ports.map((port) => scope.acquire(() => listen(port), close)));
  const opened = servers.map((server) => (server.address() as AddressInfo).port);
  return Object.assign(scope.move(), { ports: opened });
}

async function makeFolder(path: string): Promise<string> {
  await mkdir(path);
  return path;
}

async function listen(port: number): Promise<Server> {
  const server = createServer().listen(port, '127.0.0.1');
  await once(server, 'listening');
  return server;
}

async function close(server: Server): Promise<void> {
  await once(server.close(), 'close');
}

await runMain(async (signal) => {
  const root = await mkdtemp(join(tmpdir(), 'provision-'));
  await using _root = defer(() => rm(root, { recursive: true }));

  async function report(what: string): Promise<void> {
    signal.throwIfAborted();
    console.log(`${what}; on disk: ${(await readdir(root)).sort().join(', ')}`);
  }

  {
    await using ada = await provision(root, 'ada', [0, 0], signal);
    await ada.log.write('started\n');
    await report(`ada is serving on ${ada.ports.length} ports`);

    // Ada has two of these ports, so Bob's one socket is closed and his earlier steps are undone.
    await provision(root, 'bob', [0, ...ada.ports], signal).catch((error: NodeJS.ErrnoException) =>
      report(`bob failed with ${error.code}`),
    );

    // Ada's folder exists, so the first step fails. A step that failed is not undone: she keeps it.
    await provision(root, 'ada', [0], signal).catch((error: NodeJS.ErrnoException) =>
      report(`a second ada failed with ${error.code}`),
    );
  }
  await report('ada has stopped');
});
