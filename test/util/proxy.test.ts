import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { createServer as createTlsServer } from 'node:https';
import { connect } from 'node:net';
import { join } from 'node:path';
import { afterEach, beforeEach, expect, onTestFinished, test, vi } from 'vitest';
import { post } from '../../src/util/net/post.js';
import { proxyFor } from '../../src/util/net/proxy.js';
import { needs } from '../support/machine.js';
import { clockwork, folder } from '../support/process.js';
import { webReceiver } from '../support/servers/receivers.js';

const OPENSSL = needs('openssl', 'openssl');

beforeEach(() => {
  for (const name of Object.keys(process.env)) if (/_proxy$/i.test(name)) vi.stubEnv(name, undefined);
});
afterEach(() => vi.unstubAllEnvs());

async function listen(server) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  return server.address().port;
}

test('plain HTTP is handed to the proxy whole, with each password in its own header', async () => {
  const [proxy, receiver] = [await webReceiver(), await webReceiver()];
  vi.stubEnv('HTTP_PROXY', proxy.origin.replace('//', '//p:s%40@'));
  await post(
    { url: new URL(`${receiver.origin.replace('//', '//u:v@')}/a?b`), body: 'hi' },
    new AbortController().signal,
  );
  const headers = {
    host: new URL(receiver.origin).host,
    authorization: `Basic ${btoa('u:v')}`,
    'proxy-authorization': `Basic ${btoa('p:s@')}`,
  };
  expect([proxy.requests, receiver.requests]).toMatchObject([
    [{ url: { href: `${receiver.origin}/a?b` }, headers, body: 'hi' }],
    [],
  ]);
});

test.skipIf(!OPENSSL)('HTTPS goes through a tunnel, in which the certificate is still checked', async () => {
  const dir = folder({ 'clock.js': '' });
  const request =
    'req -x509 -newkey rsa:2048 -nodes -subj /CN=a -addext subjectAltName=DNS:alerts.test -keyout key.pem -out ca.pem';
  execFileSync(OPENSSL, request.split(' '), { cwd: dir, stdio: 'ignore' });
  const [key, cert] = ['key.pem', 'ca.pem'].map((name) => readFileSync(join(dir, name)));
  const seen = [];
  const port = await listen(
    createTlsServer({ key, cert }, ({ url, headers }, response) =>
      response.end(`${seen.push(headers.host + url)}`),
    ),
  );
  const proxy = createServer().on('connect', ({ url }, client) => {
    seen.push(url);
    if (url.startsWith('barred')) return client.end('HTTP/1.1 403 Forbidden\r\n\r\n');
    client.write('HTTP/1.1 200 OK\r\n\r\n');
    client
      .on('error', () => {})
      .pipe(connect(port, '127.0.0.1').on('error', () => {}))
      .pipe(client);
  });
  const env = { https_proxy: `127.0.0.1:${await listen(proxy)}`, NODE_EXTRA_CA_CERTS: join(dir, 'ca.pem') };
  const urls = ['alerts', 'other', 'barred'].map((host) => `https://${host}.test/secret`).join(' ');
  const { stdout } = await clockwork(dir, ['notify', 'clock.js', '--notify', urls], { env }).ended;
  expect(stdout).toMatch(
    /Sent a test to webhook at alerts.test\n.*other.test: Hostname.*\n.*barred.test: .*403.*the proxy at 127/,
  );
  expect(seen.sort()).toEqual(['alerts.test/secret', 'alerts.test:443', 'barred.test:443', 'other.test:443']);
});

test('a request that is given up lets go of a proxy that never answers', async () => {
  const proxy = createServer();
  vi.stubEnv('HTTPS_PROXY', `127.0.0.1:${await listen(proxy)}`);
  const controller = new AbortController();
  const failure = post({ url: new URL('https://a.test') }, controller.signal).catch((error) => error.message);
  const [, socket] = await once(proxy, 'connect');
  controller.abort(new Error('too slow'));
  expect(await failure).toBe('too slow');
  await once(socket.resume(), 'end');
  socket.destroy();
});

test.each([
  ['*', 'http://a.test', true],
  ['b.test, .A.test', 'http://x.a.test', true],
  ['*.a.test', 'http://a.test', true],
  ['a.test', 'http://ba.test', false],
  ['a.test:443', 'https://a.test', true],
  ['a.test:443', 'http://a.test', false],
  ['10.0.0.0/8', 'http://10.1.2.3', true],
  ['10.0.0.0/8', 'http://11.1.2.3', false],
  ['::1', 'http://[::1]:8080', true],
  ['', 'http://a.test', false],
])('with NO_PROXY=%s, %s goes directly: %s', (list, url, isDirect) => {
  vi.stubEnv('ALL_PROXY', 'http://proxy.test:3128');
  vi.stubEnv('NO_PROXY', list);
  expect(proxyFor(new URL(url)) === undefined).toBe(isDirect);
});

test('a proxy that is not for HTTP is named without its password', () => {
  vi.stubEnv('HTTPS_PROXY', 'socks5://u:hunter2@proxy.test');
  expect(() => proxyFor(new URL('https://a.test'))).toThrow(/^HTTPS_PROXY is not(?!.*hunter2)/);
});
