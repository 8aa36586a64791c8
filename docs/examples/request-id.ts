// An HTTP server gives each request an id. Code far from the handler reads it after any number of
// awaits, while other requests are in flight.

import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { contextKey, defer, getContext, runMain, withContextScoped } from 'foundation-utils';

const requestId = contextKey<string>('request id');

function log(message: string): void {
  console.log(`[${getContext(requestId) ?? 'no request'}] ${message}`);
}

async function loadOrder(path: string | undefined): Promise<void> {
  log(`loading ${path}`);
  await sleep(Math.random() * 20);
  log(`loaded ${path}`);
}

const server = createServer((request, response) => {
  const id = String(request.headers['x-request-id']);
  void withContextScoped(requestId, id, async () => {
    await loadOrder(request.url);
    response.end();
  });
});
await runMain(async (signal) => {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  await using _server = defer(() => once(server.close(), 'close'));

  const { port } = server.address() as AddressInfo;
  await Promise.all(
    [1, 2, 3].map((n) =>
      fetch(`http://127.0.0.1:${port}/orders/${n}`, {
        headers: { 'x-request-id': `request-${n}` },
        signal,
      }),
    ),
  );
  log('done');
});
