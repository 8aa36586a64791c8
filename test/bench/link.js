import { once } from 'node:events';
import { connect, createServer } from 'node:net';

/**
 * A loopback proxy that makes the server at `url` seem far away. It holds all that a client sends for
 * `roundTripMs`, and first holds a new connection for `connectMs`. Both can be changed later, and
 * `url` is where to connect.
 */
export async function startLink(url, { roundTripMs = 0, connectMs = 0 } = {}) {
  const { hostname, port } = new URL(url);
  const link = { roundTripMs, connectMs };
  const server = createServer({ allowHalfOpen: true, noDelay: true }, (client) => {
    const upstream = connect({ host: hostname, port, allowHalfOpen: true, noDelay: true });
    client.on('error', () => upstream.destroy());
    upstream.on('error', () => client.destroy());
    upstream.pipe(client);
    after(link.connectMs, () => {
      client.on('data', (chunk) => after(link.roundTripMs, () => upstream.write(chunk)));
      client.on('end', () => after(link.roundTripMs, () => upstream.end()));
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  link.url = Object.assign(new URL(url), { port: server.address().port }).href;
  return link;
}

/** A timer of 0 ms would still take one. Timers of one length fire in the order that they were set. */
function after(ms, step) {
  if (ms === 0) step();
  else setTimeout(() => step(), ms);
}
