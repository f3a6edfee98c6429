// /api/schedules/<id> and /api/runs/<id>, on the clock's own port and mounted.
import { once } from 'node:events';
import { createServer, request } from 'node:http';
import { join } from 'node:path';
import express from 'express';
import { describe, expect, onTestFinished, test } from 'vitest';
import { connect } from '../../dist/client.js';
import { statusPage } from '../../dist/web.js';
import { folder } from '../support/process.js';
import { served } from '../support/web/served.js';

const FILES = { 'clock.js': `job('a', (_, run) => run.save({ token: 'hunter2', n: run.args.n }));` };
const LATER = { job: 'a', at: '2099-01-01T09:00Z' };

/** Gives the status, and the JSON or else the text. */
const caller =
  (root, send = fetch) =>
  async (method, path, given, headers = {}) => {
    const body = typeof given === 'object' ? JSON.stringify(given) : given;
    const init = { method, body, headers: { 'content-type': 'application/json', ...headers } };
    const response = await send(new Request(`${root}/api/${path}`, init));
    const isJson = response.headers.get('content-type').includes('json');
    return [response.status, await (isJson ? response.json() : response.text())];
  };

async function page(authorize = () => 'control') {
  const client = await connect(join(folder(), 'state.db'), { create: true });
  onTestFinished(client.close);
  return statusPage(client, { authorize });
}

const PLACES = {
  served: async () => caller((await served(folder(FILES), { args: ['--http-control'] })).url),
  'mounted by fetch': async () => caller('http://app.test/admin/clock', (await page()).fetch),
  async 'mounted behind a parser'() {
    const server = createServer(
      express()
        .use(express.json({ limit: '5mb' }))
        .use('/clock', await page()),
    );
    onTestFinished(() => void server.close().closeAllConnections());
    await once(server.listen(0, '127.0.0.1'), 'listening');
    return caller(`http://127.0.0.1:${server.address().port}/clock`);
  },
};

describe.each(Object.keys(PLACES))('%s', (place) => {
  test('a schedule is set, read and removed, and shows no secret', async () => {
    const call = await PLACES[place]();
    for (const id of ['a/b 100%', 'metrics']) {
      const path = `schedules/${encodeURIComponent(id)}`;
      const set = await call('PUT', path, {
        ...LATER,
        args: { password: 'hunter2' },
        ping: 'http://127.0.0.1/secret',
      });
      const shown = { ...LATER, id, args: { password: '***' }, ping: '***' };
      expect(set).toEqual([200, { ...shown, next: '2099-01-01T09:00:00.000Z', last: null, paused: false }]);
      expect(await call('PUT', path, set[1])).toMatchObject([400, { field: 'args' }]);
      expect(await call('PUT', `${path}?replace=false`, { job: 'a', in: '1h' })).toEqual(set);
      expect(await call('GET', path)).toEqual(set);
      expect(await call('DELETE', path)).toEqual([200, { removed: true }]);
      expect(await call('DELETE', path)).toEqual([200, { removed: false }]);
      expect(await call('GET', path)).toMatchObject([404, { code: 'NOT_FOUND', field: 'id' }]);
    }
  });

  test('a refusal has its code, field and message, and sets nothing', async () => {
    const call = await PLACES[place]();
    for (const [path, body, code, field, message] of [
      ['x', { ...LATER, tz: 'Asia/Tokio' }, 'INVALID_VALUE', 'tz', 'Did you mean "Asia/Tokyo"?'],
      ['x', { ...LATER, retry: 1 }, 'UNKNOWN_OPTION', 'retry', 'has no option'],
      ['x', { ...LATER, id: 'y' }, 'INVALID_VALUE', 'id', 'another id'],
      ['x', [LATER], 'INVALID_VALUE', null, 'Send one schedule'],
      ['x?replace=no', LATER, 'INVALID_VALUE', 'replace', '"false"'],
      ['x%0A', LATER, 'INVALID_VALUE', 'id', 'control character'],
      ['x', '{"job":"a","in":"1h","args":{"n":1234567890123456789}}', 'INVALID_VALUE', 'args', 'rounded'],
      ['x', { ...LATER, args: 'x'.repeat(1_000_000) }, 'INVALID_VALUE', 'args', 'over 64 KB'],
      ['x', { ...LATER, args: 'x'.repeat(3_000_000) }, 'INVALID_VALUE', null, 'over 1 MB'],
    ])
      expect(await call('PUT', `schedules/${path}`, body)).toEqual([
        400,
        { code, field, message: expect.stringContaining(message) },
      ]);
    expect((await call('PUT', 'schedules/x', LATER, { origin: 'https://other.test' }))[0]).toBe(403);
    expect((await call('DELETE', 'schedules/x', undefined, { 'sec-fetch-site': 'same-site' }))[0]).toBe(403);
    expect((await call('POST', 'schedules/x', LATER))[0]).toBe(405);
    expect((await call('DELETE', 'runs/x'))[0]).toBe(405);
    expect((await call('GET', 'schedules/x'))[0]).toBe(404);
    expect(await call('GET', 'runs/x')).toMatchObject([404, { code: 'NOT_FOUND' }]);
  });
});

test('a run is found by its id, with what it saved masked, and the log says who set it', async () => {
  const clock = await served(folder(FILES), { args: ['--http-control'] });
  const call = caller(clock.url);
  await call('PUT', 'schedules/x', { job: 'a', at: new Date(), args: { n: 7 } });
  const last = async () => (await call('GET', 'schedules/x'))[1].last;
  await expect.poll(last).toMatchObject({ outcome: 'succeeded', saved: { token: '***', n: 7 } });
  const run = await last();
  expect(await call('GET', `runs/${encodeURIComponent(run.id)}`)).toEqual([200, run]);
  await clock.sees('Asked over HTTP to set x, from 127.0.0.1');
});

test('a body over 1 MB is refused before it has ended', async () => {
  const { port } = await served(folder(FILES), { args: ['--http-control'] });
  for (const [headers, sent] of [
    [{ 'content-length': 2_000_000 }, 1],
    [{}, 1_100_000],
  ]) {
    const asking = request({ host: '127.0.0.1', port, method: 'PUT', path: '/api/schedules/x', headers });
    asking.on('error', () => {}).write(' '.repeat(sent));
    expect((await once(asking, 'response'))[0].statusCode).toBe(400);
    asking.destroy();
  }
});

test('reading needs what the page needs, and changing needs control', async () => {
  const call = caller((await served(folder(FILES), { env: { CLOCKWORK_HTTP_PASSWORD: 'sesame' } })).url);
  const mounted = caller('http://app.test', (await page(({ headers }) => headers.get('cookie'))).fetch);
  const login = { authorization: `Basic ${btoa('me:sesame')}` };
  const statuses = async (ask, headers) => [
    (await ask('GET', 'schedules/x', undefined, headers))[0],
    (await ask('GET', 'runs/x', undefined, headers))[0],
    (await ask('PUT', 'schedules/x', LATER, headers))[0],
    (await ask('DELETE', 'schedules/x', undefined, headers))[0],
  ];
  expect(await statuses(call, {})).toEqual([401, 401, 401, 401]);
  expect(await statuses(call, login)).toEqual([404, 404, 405, 405]);
  expect(await statuses(mounted, {})).toEqual([403, 403, 403, 403]);
  expect(await statuses(mounted, { cookie: 'view' })).toEqual([404, 404, 403, 403]);
});
