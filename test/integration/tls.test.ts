import { once } from 'node:events';
import { connect } from 'node:net';
import tls from 'node:tls';
import { postgresPool } from 'foundation-utils/postgres';
import pg from 'pg';
import { expect, onTestFinished, test } from 'vitest';
import { failure, usePostgres } from '../support/postgres.js';
import { makeCertificate } from './certificate.js';

const database = await usePostgres();

/** Takes nothing but TLS, as a load balancer may, and passes it on in the clear. */
async function startFront() {
  const { key, cert } = makeCertificate();
  const front = { cert, plaintext: 0, names: [] };
  const options = { key, cert, ALPNProtocols: ['postgresql'], allowHalfOpen: true };
  const server = tls.createServer(options, (client) => {
    front.names.push(client.servername);
    const upstream = connect(database.port, '127.0.0.1');
    client.pipe(upstream).pipe(client);
    client.on('error', () => upstream.destroy());
    upstream.on('error', () => client.destroy());
  });
  server.on('tlsClientError', () => front.plaintext++);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  return Object.assign(front, { port: server.address().port });
}

const SETTINGS = {
  // The lowest pg in the peer range has no such setting.
  ...('sslNegotiation' in new pg.Client() && {
    sslnegotiation: ({ cert }) => ({ ssl: { ca: cert }, sslnegotiation: 'direct' }),
  }),
  // As a cloud connector's does, this stream connects by itself.
  stream: ({ cert, port }) => ({
    stream() {
      const socket = tls.connect({ host: '127.0.0.1', port, servername: 'localhost', ca: cert });
      return Object.assign(socket, { connect: () => socket });
    },
  }),
};

test.each(Object.entries(SETTINGS))(
  'a cancel passes a TLS-only front by %s',
  async (_, settingsFor) => {
    const front = await startFront();
    const connection = {
      ...database.login,
      host: 'localhost',
      port: front.port,
      ...settingsFor(front),
    };
    const pool = postgresPool(connection, { minSize: 0 });
    const lease = await pool.acquire();
    const statement = failure(lease.resource.query('SELECT pg_sleep(600)'));
    lease.discard();
    await pool.close();
    expect([(await statement).code, await database.states()]).toEqual(['57014', []]);
    expect([front.plaintext, new Set(front.names)]).toEqual([0, new Set(['localhost'])]);
  },
);
