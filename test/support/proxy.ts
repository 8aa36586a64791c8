import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { onTestFinished } from 'vitest';

/** A loopback TCP proxy in front of the test's own server, which can go silent or cut its links. */
export async function startProxy(database) {
  const sockets = new Set();
  const dead = new WeakSet();
  let held;
  let trigger;
  const proxy = {
    /** What clients have sent. */
    sent: [],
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
  const relay = (from, to) => {
    const pass = (step) => {
      if (dead.has(from)) return;
      if (held) held.push(step);
      else step();
    };
    sockets.add(from.setNoDelay());
    from.on('data', (chunk) => pass(() => to.write(chunk)));
    from.on('end', () => pass(() => to.end()));
    from.on('error', () => pass(() => to.destroy()));
    from.on('close', () => sockets.delete(from));
  };
  const server = createServer({ allowHalfOpen: true }, (client) => {
    const upstream = connect({ host: '127.0.0.1', port: database.port, allowHalfOpen: true });
    relay(client, upstream);
    relay(upstream, client);
    client.on('data', (chunk) => {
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
