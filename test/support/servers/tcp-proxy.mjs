import { once } from 'node:events';
import { connect, createServer } from 'node:net';

/** Stands between a client and the loopback server at `target`, counts the bytes it sends, and drops connections. */
export async function startTcpProxy(target) {
  const sockets = new Set();
  const proxy = {
    port: 0,
    received: 0,
    /** Drops every connection once, when `received` passes this. */
    cutAt: Number.POSITIVE_INFINITY,
    /** Drops each new connection at once. */
    isDown: false,
    connections: () => sockets.size / 2,
    drop() {
      for (const socket of sockets) socket.destroy();
    },
    async stop() {
      proxy.drop();
      await once(server.close(), 'close');
    },
  };
  const server = createServer({ noDelay: true }, (client) => {
    if (proxy.isDown) return void client.destroy();
    const upstream = connect({ port: target, host: '127.0.0.1', noDelay: true });
    upstream.on('data', ({ length }) => {
      proxy.received += length;
      if (proxy.received <= proxy.cutAt) return;
      proxy.cutAt = Number.POSITIVE_INFINITY;
      proxy.drop();
    });
    for (const [from, to] of [
      [client, upstream],
      [upstream, client],
    ]) {
      sockets.add(from);
      from
        .on('error', () => to.destroy())
        .on('close', () => sockets.delete(from))
        .pipe(to);
    }
    client.on('close', () => upstream.destroy());
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  proxy.port = server.address().port;
  return proxy;
}
