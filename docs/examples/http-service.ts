// An HTTP service over a pool. It cancels the query of a client that hangs up, sheds the load that
// it cannot serve soon, and on SIGTERM finishes its requests before it closes the pool.
//
//   psql "$DATABASE_URL" -c 'CREATE TABLE stock (product text PRIMARY KEY, units integer)'
//   PORT=8080 node --import tsx docs/examples/http-service.ts
//   curl '127.0.0.1:8080/?product=kettle'

import { once } from 'node:events';
import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import {
  AcquireTimeoutError,
  defer,
  QueueFullError,
  ResourceCreateError,
  type ResourcePool,
  runMain,
} from 'foundation-utils';
import { postgresPool } from 'foundation-utils/postgres';
import type pg from 'pg';

const { DATABASE_URL, PORT = 8080, STOP_TIMEOUT_MS = 5000 } = process.env;
const UNAVAILABLE = [QueueFullError, AcquireTimeoutError, ResourceCreateError];

type Pool = ResourcePool<pg.Client>;

async function stockOf(
  pool: Pool,
  request: IncomingMessage,
  signal: AbortSignal,
): Promise<[number, object]> {
  const product = new URL(request.url ?? '/', 'http://localhost').searchParams.get('product');
  if (!product) return [400, { error: 'Name a product' }];

  // An abort leaves the queue or, with discardOnAbort, cancels the running query.
  using lease = await pool.acquire({ signal, discardOnAbort: true });
  const sql = 'SELECT units FROM stock WHERE product = $1';
  const [row] = (await lease.resource.query<{ units: number }>(sql, [product])).rows;
  return row ? [200, row] : [404, { error: 'No such product' }];
}

function stockServer(pool: Pool): Server {
  function reply(response: ServerResponse, status: number, body: object): void {
    if (status === 503) response.setHeader('retry-after', 1);
    // A connection that is kept alive would hold up the stop.
    if (!server.listening) response.setHeader('connection', 'close');
    response.writeHead(status, { 'content-type': 'application/json' }).end(JSON.stringify(body));
  }

  const server = createServer(async (request, response) => {
    const hangUp = new AbortController();
    response.on('close', () => hangUp.abort());
    try {
      reply(response, ...(await stockOf(pool, request, hangUp.signal)));
    } catch (error) {
      if (hangUp.signal.aborted) return;
      if (UNAVAILABLE.some((kind) => error instanceof kind)) {
        return reply(response, 503, { error: 'Try again soon' });
      }
      console.error(error);
      reply(response, 500, { error: 'Internal server error' });
    }
  });
  return server;
}

/** Stops taking requests. Those that outlast the timeout are cut off, which aborts them. */
async function drain(server: Server): Promise<void> {
  setTimeout(() => server.closeAllConnections(), Number(STOP_TIMEOUT_MS)).unref();
  await once(server.close(), 'close');
}

async function main(signal: AbortSignal): Promise<void> {
  if (!DATABASE_URL) throw new Error('Set DATABASE_URL');

  // A short queue and a short wait: past either, a quick 503 is better than a slow answer.
  await using pool = postgresPool(DATABASE_URL, {
    maxSize: 4,
    maxWaiting: 16,
    acquireTimeoutMs: 5000,
  });
  pool.on('error', (error) => console.error(error));
  await pool.ready({ signal });

  const server = stockServer(pool);
  await once(server.listen(Number(PORT), '127.0.0.1'), 'listening');
  // Cleanups run in reverse, so the server is drained before the pool closes.
  await using _serving = defer(() => drain(server));

  console.log('Listening on', server.address());
  if (!signal.aborted) await once(signal, 'abort');
  console.log('Stopping');
}

await runMain(main, { graceMs: Number(STOP_TIMEOUT_MS) + 5000 });
