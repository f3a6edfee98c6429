import { once } from 'node:events';
import { createServer } from 'node:http';
import { join } from 'node:path';
import express from 'express';
import fastify from 'fastify';
import { describe, expect, onTestFinished, test } from 'vitest';
import { connect } from '../../dist/client.js';
import { statusPage } from '../../dist/web.js';
import { customers } from '../support/customers.js';
import { folder } from '../support/process.js';
import { CHROMIUM, useBrowser } from '../support/web/browser.js';

const control = { authorize: () => 'control' };

async function listen(handler) {
  const server = createServer(handler);
  onTestFinished(() => void server.close().closeAllConnections());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return `http://127.0.0.1:${server.address().port}`;
}

const FRAMEWORKS = {
  Express: (page) => listen(express().use(express.json()).use('/admin/clock', page)),
  async Fastify(page) {
    const app = fastify({ forceCloseConnections: true });
    const onRequest = (request, reply) => page(request.raw, reply.hijack().raw);
    for (const path of ['/admin/clock', '/admin/clock/*']) app.all(path, { onRequest }, () => {});
    onTestFinished(() => app.close());
    return app.listen({ host: '127.0.0.1', port: 0 });
  },
};

async function idleClient() {
  const client = await connect(join(folder({}), 'state.db'), { create: true });
  onTestFinished(() => client.close());
  return client;
}

test('needs a client and authorize', async () => {
  const client = await idleClient();
  expect(() => statusPage(client)).toThrow('Pass { authorize }');
  expect(() => statusPage(client, { authorise() {} })).toThrow('Did you mean "authorize"?');
  expect(() => statusPage(Promise.resolve(client), control)).toThrow('await connect');
});

test.each([false, true, undefined, 'Control', ['view'], new Error('no session')])(
  'refuses all when authorize gives %j',
  async (given) => {
    const authorize = async () => (given instanceof Error ? Promise.reject(given) : given);
    const page = statusPage(await idleClient(), { authorize });
    for (const path of ['', '/internal/main.js', '/internal/board', '/api/status', '/api/jobs/a/pause']) {
      const response = await page.fetch(
        new Request(`http://app.test/clock${path}`, { method: path.endsWith('pause') ? 'POST' : 'GET' }),
      );
      expect([response.status, await response.text()]).toEqual([403, 'You may not see this page.\n']);
    }
  },
);

test.each(['healthz', 'metrics'])('has no /%s that a monitor could take for the clock', async (name) => {
  const page = statusPage(await idleClient(), control);
  expect((await page.fetch(new Request(`http://app.test/clock/${name}`))).status).toBe(404);
});

test('lets only those with control act, and only from its own site', async () => {
  const client = await idleClient();
  await client.schedules.set({ id: 'x', job: 'a', at: '2099-01-01T09:00Z', args: { token: 'hunter2' } });
  const page = statusPage(client, { authorize: ({ headers }) => headers.get('cookie') });
  const ask = (path, headers, method = 'POST') =>
    page.fetch(new Request(`https://app.test/api/jobs${path}`, { method, headers }));
  for (const path of [
    '/api/jobs/x/pause',
    '/internal/schedule/remove?id=x',
    '/internal/schedule/move?id=x&to=1h',
    '/internal/failures/dismiss?job=a&asked=1',
  ]) {
    expect((await ask(path, { cookie: 'view' })).status).toBe(403);
    expect((await ask(path, { cookie: 'control', origin: 'https://other.test' })).status).toBe(403);
    expect((await ask(path, { cookie: 'control', 'sec-fetch-site': 'same-site' })).status).toBe(403);
    expect((await ask(path, { cookie: 'control' }, 'GET')).status).toBe(405);
  }
  expect(await client.schedules.get('x')).toMatchObject({ paused: false, next: '2099-01-01T09:00:00.000Z' });

  const seen = await ask('/internal/board?job=a', { cookie: 'view' }, 'GET');
  expect(seen.headers.get('content-security-policy')).toContain("script-src 'self'");
  const { clock, list } = await seen.json();
  expect([clock.hasControl, list.leader.running, list.rows[0].coming]).toEqual([
    false,
    false,
    [Date.parse('2099-01-01T09:00Z')],
  ]);
  const opened = await ask(`/internal/board?job=a&event=${list.rows[0].id}`, { cookie: 'view' }, 'GET');
  expect((await opened.json()).list.rows[0].detail.args).toBe('{"token":"***"}');
  expect((await ask('/api/jobs/x/pause', { cookie: 'control', origin: 'https://app.test' })).status).toBe(
    200,
  );
  expect(await client.schedules.get('x')).toMatchObject({ paused: true });
});

test.each([
  { rrule: 'DTSTART;TZID=Asia/Tokyo:20990101T090000\nRRULE:FREQ=DAILY' },
  { cron: 'CRON_TZ=Asia/Tokyo 0 9 * * *' },
  { cron: '0 9 * * *', tz: 'Asia/Tokyo' },
])('shows the zone of %j before a clock has read it', async (timing) => {
  const client = await idleClient();
  await client.schedules.set({ id: 'x', job: 'a', ...timing });
  const seen = await statusPage(client, control).fetch(new Request('https://app.test/internal/board?job=a'));
  expect((await seen.json()).list.rows).toMatchObject([{ stored: 'x', tz: 'Asia/Tokyo' }]);
});

test('keeps its own address out of its markup', async () => {
  const page = statusPage(await idleClient(), control);
  const origin = await listen((request, response) =>
    page(Object.assign(request, { url: '/a/"><b>&' }), response),
  );
  const plain = await page.fetch(new Request('http://app.test/'));
  expect(await (await fetch(origin)).text()).toBe(await plain.text());
});

test('shows what the leader and a standby show, with the clock running or not', async () => {
  const { clock, client, serve } = await customers(3);
  const standby = await serve('--standby');
  await expect.poll(() => clock.json('/api/status')).not.toHaveProperty('waits');
  const page = statusPage(client, control);
  const mounted = {
    json: async (path) => (await page.fetch(new Request(`http://app.test/x${path}`))).json(),
  };
  const [{ id }] = (await clock.json('/internal/board')).list.rows;
  const views = ['', `event=${id}`, 'q=account:1', 'job=report', 'job=trial.end&show=runs'];
  const seenBy = (server) =>
    Promise.all(
      views.map(async (view) => ({
        ...(await server.json(`/internal/board?${view}`)).list,
        leader: 0,
        cluster: 0,
      })),
    );
  const expected = await seenBy(clock);
  expect(expected[1].rows[0]).toMatchObject({
    jitter: expect.toSatisfy((ms) => ms > 0),
    detail: { args: '{"password":"***","keep":3}' },
  });
  expect(await seenBy(standby)).toEqual(expected);
  expect(await mounted.json('/api/status')).toEqual(await clock.json('/api/status'));
  await standby.stop();
  await clock.stop();
  expect(await seenBy(mounted)).toEqual(expected);
});

describe.skipIf(!CHROMIUM).each(Object.keys(FRAMEWORKS))('in %s', (name) => {
  const visit = useBrowser();

  test('it works with or without the last slash, and takes a body', async () => {
    const { client, mend } = await customers(2, { args: [] });
    const origin = await FRAMEWORKS[name](statusPage(client, control));
    const other = await visit(`${origin}/admin/clock/`);
    await other.texts('h1').toEqual(['2 runs have failed']);
    const { page, texts, complaints, origins } = await visit(
      `${origin}/admin/clock#job=trial.end&show=runs&state=failed`,
    );
    mend();
    await page.getByRole('button', { name: 'Retry all' }).click();
    await page.getByRole('button', { name: 'Yes, retry all' }).click();
    await texts('h1').toEqual(['All is well']);
    expect([complaints, [...origins]]).toEqual([[], [origin]]);
    const response = await fetch(`${origin}/admin/clock/api/jobs/report/trigger`, {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body: '{"args":{"n":7}}',
    });
    expect(await response.json()).toMatchObject({ outcome: 'succeeded', args: { n: 7 } });
  });
});
