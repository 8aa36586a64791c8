import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { onTestFinished } from 'vitest';

/** The length of the server's ReadyForQuery message, and the bytes that it starts with. */
const READY_BYTES = 6;
const READY = Buffer.from('Z\0\0\0\x05');

/** A loopback TCP proxy in front of the test's own server, which can go silent or cut its links. */
export async function startProxy(database) {
  const sockets = new Set();
  const dead = new WeakSet();
  let held;
  let trigger;
  let readyDelayMs;
  const proxy = {
    /** What clients have sent. */
    sent: [],
    /** How many connections clients have opened. */
    connections: 0,
    /** How often a client has sent something on a connection where the server had the last word. */
    roundTrips: 0,
    /** Holds back the ready message that follows the next error. */
    delayReadyAfterError: (ms) => void (readyDelayMs = ms),
    /** Passes nothing on, not even a close, until `resume`. */
    silence: () => void (held ??= []),
    /** The links that are open now pass nothing on, for good. New ones work, as after a failover. */
    silenceOpenLinks: () => sockets.forEach((socket) => dead.add(socket)),
    /** Goes silent just after it has passed on a message that contains `text`. */
    silenceAfter: (text) => new Promise((resolve) => (trigger = { text, resolve })),
    resume() {
      const backlog = held ?? [];
      held = undefined;
      for (const pass of backlog) pass();
    },
    cut() {
      held = undefined;
      for (const socket of sockets) socket.destroy();
    },
  };
  const relay = (from, to, write = (chunk) => to.write(chunk)) => {
    const pass = (step) => {
      if (dead.has(from)) return;
      if (held) held.push(step);
      else step();
    };
    sockets.add(from.setNoDelay());
    from.on('data', (chunk) => pass(() => write(chunk)));
    from.on('end', () => pass(() => to.end()));
    from.on('error', () => pass(() => to.destroy()));
    from.on('close', () => sockets.delete(from));
  };
  const server = createServer({ allowHalfOpen: true }, (client) => {
    const upstream = connect({ host: '127.0.0.1', port: database.port, allowHalfOpen: true });
    relay(client, upstream);
    proxy.connections++;
    let isServersTurn = false;
    let hasFailed = false;
    relay(upstream, client, (chunk) => {
      isServersTurn = false;
      hasFailed ||= chunk.includes('VERROR\0');
      const ready = chunk.subarray(-READY_BYTES);
      if (!hasFailed || readyDelayMs === undefined || ready.indexOf(READY) !== 0) {
        return client.write(chunk);
      }
      client.write(chunk.subarray(0, -READY_BYTES));
      if (readyDelayMs !== Infinity) setTimeout(() => client.write(ready), readyDelayMs);
      readyDelayMs = undefined;
    });
    client.on('data', (chunk) => {
      if (!isServersTurn) proxy.roundTrips++;
      isServersTurn = true;
      proxy.sent.push(chunk.toString('latin1'));
      if (!trigger || !chunk.includes(trigger.text)) return;
      proxy.silence();
      trigger.resolve();
      trigger = undefined;
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    proxy.cut();
    server.close();
  });
  const url = Object.assign(new URL(database.url), { port: server.address().port }).href;
  return Object.assign(proxy, { url });
}
