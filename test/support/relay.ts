import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { onTestFinished } from 'vitest';
import { freePort } from './machine.js';

/** A relay to the server on `target` that a test can break, which is quicker than restarting the server. */
export async function startRelay(target) {
  const port = await freePort();
  const clients = new Set();
  const silenced = new WeakSet();
  let muted = false;
  let trap: string | undefined;
  const server = createServer({ noDelay: true }, (client) => {
    const upstream = connect({ port: target, host: '127.0.0.1', noDelay: true });
    relay.accepted++;
    clients.add(client);
    client.on('data', (data) => {
      if (silenced.has(client)) return;
      upstream.write(data);
      if (trap === undefined || !data.includes(trap)) return;
      trap = undefined;
      silenced.add(client);
    });
    upstream.on('data', (data) => muted || silenced.has(client) || client.write(data));
    upstream.on('error', () => {}).on('close', () => silenced.has(client) || client.end());
    client
      .on('error', () => {})
      .on('close', () => {
        clients.delete(client);
        upstream.destroy();
      });
  });
  const relay = {
    port,
    /** How many connections there have been. */
    accepted: 0,
    /** How many there are. */
    open: () => clients.size,
    /** From now on the server hears everything, and its replies are lost. */
    mute() {
      muted = true;
    },
    /** The connections that are open now carry nothing more, either way, and are not closed. */
    silenceOpen() {
      for (const client of clients) silenced.add(client);
    },
    /** The next message that holds `text` reaches the server, and then its connection goes silent. */
    loseReplyTo(text) {
      trap = text;
    },
    /** Drops every connection, and refuses new ones. */
    down() {
      server.close();
      for (const client of clients) client.destroy();
    },
    /** Undoes `mute` and `down`. */
    async up() {
      muted = false;
      if (!server.listening) await once(server.listen(port, '127.0.0.1'), 'listening');
    },
  };
  await relay.up();
  onTestFinished(relay.down);
  return relay;
}
