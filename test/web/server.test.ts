import { once } from 'node:events';
import { connect } from 'node:net';
import { text } from 'node:stream/consumers';
import { describe, expect, test } from 'vitest';
import { clockwork, folder, report } from '../support/process.js';
import { served, settled } from '../support/web/served.js';

const FILES = {
  'clock.js': `
    every('1 day', 'zebra', () => {});
    every('1 day', 'broken', { tz: 'Asia/Tokyo' }, () => { throw new TypeError('no luck'); });
    cron('0 0 1 1 *', 'yearly', () => {});
    job('report', () => {});`,
};

const basic = (pair) => ({ headers: { authorization: `Basic ${Buffer.from(pair).toString('base64')}` } });
const statuses = (clock, paths, options) =>
  Promise.all(paths.map(async (path) => (await clock.get(path, options)).status));
const PRIVATE = ['/', '/internal/main.js', '/internal/board', '/api/status', '/api/history'];

describe('the JSON', () => {
  test('is what the commands print, from the leader and from a standby', async () => {
    const dir = folder(FILES);
    const leader = await served(dir);
    for (const id of ['b', 'a']) {
      await clockwork(dir, ['schedule', 'add', 'clock.js', 'report', '--every', '1 day', '--id', id]).ended;
    }
    await clockwork(dir, ['pause', 'clock.js', 'yearly']).ended;
    await settled(leader, 4);
    const standby = await served(dir, { args: ['--standby'] });
    const status = await report(dir, ['status', 'clock.js']);
    const history = await report(dir, ['history', 'clock.js']);
    expect(status.events).toHaveLength(5);
    for (const clock of [leader, standby]) {
      expect(await clock.json('/api/status')).toEqual(status);
      expect(await clock.json('/api/history')).toEqual(history);
    }
    expect((await leader.get('/healthz')).body).toBe('ok: leading\n');
    expect((await standby.get('/healthz')).body).toBe('ok: standing by\n');
    expect(await leader.json('/api/history?schedule=a')).toMatchObject([{ job: 'report', schedule: 'a' }]);
  });

  test('takes filters, and says what is wrong with a bad one', async () => {
    const clock = await served(folder(FILES));
    await settled(clock, 2);
    const jobs = async (query) => (await clock.json(`/api/history?${query}`)).map(({ job }) => job);
    expect(await jobs('job=zebra')).toEqual(['zebra']);
    expect(await jobs('failed')).toEqual(['broken']);
    expect(await jobs('failed=false&since=1h')).toHaveLength(2);
    expect(await jobs('since=2999-01-01T00:00:00+02:00')).toEqual([]);
    expect(await jobs('limit=1')).toHaveLength(1);
    for (const [query, message] of [
      ['limit=1001', 'from 1 to 1,000'],
      ['limit=ten', 'whole number'],
      ['since=2030-13-45', 'is not a time'],
      ['failed=maybe', 'Write one of'],
      ['jbo=x', 'Did you mean "job"?'],
      ['job=%00', 'control character'],
    ]) {
      const { status, body } = await clock.get(`/api/history?${query}`);
      expect([status, body]).toEqual([400, expect.stringContaining(message)]);
    }
  });

  test.each([0, 250])('is whole with %i events', async (count) => {
    const source = `for (let n = 0; n < ${count}; n++) cron('0 0 1 1 *', 'job.' + n, () => {}); job('x', () => {});`;
    const clock = await served(folder({ 'clock.js': source }), { args: ['--store', 'memory'] });
    const { events } = await clock.json('/api/status');
    expect(events.map(({ job }) => job)).toEqual(Array.from({ length: count }, (_, n) => `job.${n}`));
  });
});

describe('access', () => {
  test('on loopback, a foreign Host is refused', async () => {
    const clock = await served(folder(FILES));
    const withHost = async (host) => (await clock.get('/api/status', { headers: { host } })).status;
    for (const host of ['localhost', 'LOCALHOST:1', '127.0.0.1:80', '[::1]:9090', 'app.localhost']) {
      expect(await withHost(host), host).toBe(200);
    }
    for (const host of ['example.test', 'localhost.example.test', '127.0.0.1.example.test', 'notlocalhost']) {
      expect(await withHost(host), host).toBe(403);
    }
  });

  test('another address without a password has only health and metrics', async () => {
    const clock = await served(folder(FILES), { http: '0.0.0.0:0', env: { CLOCKWORK_HTTP_PASSWORD: '' } });
    expect(await statuses(clock, ['/healthz', '/metrics'], { headers: { host: 'clock.test' } })).toEqual([
      200, 200,
    ]);
    expect(await statuses(clock, PRIVATE, basic('any:'))).toEqual(PRIVATE.map(() => 403));
    expect((await clock.get('/')).body).toContain('Set CLOCKWORK_HTTP_PASSWORD');
  });

  test.each(['0', '0.0.0.0:0'])('a password guards all but /healthz on %s', async (http) => {
    const clock = await served(folder(FILES), { http, env: { CLOCKWORK_HTTP_PASSWORD: 'sés:ame' } });
    const paths = [...PRIVATE, '/metrics'];
    for (const wrong of [
      {},
      basic('me:sés'),
      basic('me:sés:ame!'),
      { headers: { authorization: 'Basic %' } },
    ]) {
      expect(await statuses(clock, paths, wrong)).toEqual(paths.map(() => 401));
    }
    expect((await clock.get('/')).headers['www-authenticate']).toMatch(/^Basic /);
    expect(await statuses(clock, paths, basic('anyone:sés:ame'))).toEqual(paths.map(() => 200));
  });
});

describe('the server', () => {
  test('only reads, and serves no file but its own', async () => {
    const clock = await served(folder(FILES));
    expect(await clock.get('/api/status', { method: 'POST' })).toMatchObject({
      status: 405,
      headers: { allow: 'GET, HEAD' },
    });
    expect(await clock.get('/healthz', { method: 'HEAD' })).toMatchObject({ status: 200, body: '' });
    expect(await statuses(clock, ['/internal/../server.js', '/clock.js', '//', '/%'])).toEqual([
      404, 404, 404, 404,
    ]);
    expect((await clock.get('/')).headers['content-security-policy']).toMatch(
      /^default-src 'none'; script-src 'self';/,
    );
  });

  test('answers malformed and slow requests, ticks meanwhile, and stops with one open', async () => {
    const clock = await served(folder({ 'clock.js': `every('1s', 'beat', () => {});` }));
    const send = (bytes) => {
      const socket = connect(clock.port, '127.0.0.1');
      socket.write(bytes);
      return socket;
    };
    expect(await text(send('not http\r\n\r\n'))).toMatch(/^HTTP\/1.1 400 /);
    const beats = () => clock.output.split('Finished beat').length;
    const before = beats();
    expect(await text(send('GET / HTTP/1.1\r\nHost: loc'))).toMatch(/^HTTP\/1.1 408 /);
    expect(beats()).toBeGreaterThan(before);
    await once(
      send('GET / HT').on('error', () => {}),
      'connect',
    );
    expect((await clock.stop()).status).toBe(0);
  });

  test('turns away requests past the 32 that are waiting, and serves again afterwards', async () => {
    const clock = await served(folder(FILES));
    const ask = (connection) =>
      `GET /api/history?job=zebra HTTP/1.1\r\nHost: localhost\r\nConnection: ${connection}\r\n\r\n`;
    // In one write, so that they all arrive before the first is answered.
    const socket = connect(clock.port, '127.0.0.1');
    socket.write(ask('keep-alive').repeat(39) + ask('close'));
    const replies = await text(socket);
    expect(replies.match(/(?<=HTTP\/1.1 )\d+/g)).toEqual([...Array(32).fill('200'), ...Array(8).fill('429')]);
    expect(replies).toContain('retry-after: 1');
    expect((await clock.get('/api/history')).status).toBe(200);
  });

  test('drops connections past 512, and serves again once they have gone', async () => {
    const clock = await served(folder(FILES));
    const sockets = [];
    for (let n = 0; n < 512; n++) {
      sockets.push(connect(clock.port, '127.0.0.1').on('error', () => {}));
      await once(sockets.at(-1), 'connect');
    }
    await expect(clock.get('/healthz')).rejects.toMatchObject({ code: 'ECONNRESET' });
    for (const socket of sockets) socket.destroy();
    await expect.poll(() => clock.get('/healthz')).toMatchObject({ status: 200 });
  });

  test('a port in use is refused with the fix, before anything runs', async () => {
    const { port } = await served(folder(FILES));
    const { status, output } = await clockwork(folder(FILES), ['clock.js', '--http', String(port)]).ended;
    expect(status).toBe(2);
    expect(output).toContain(
      `127.0.0.1:${port}: the port is in use. Stop what is listening there, or give --http another port.`,
    );
    expect(output).not.toContain('Triggering');
  });
});
