// The page where it really stands: on a standby, behind a proxy and a sign-in, and over a store that goes away or is a copy.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { describe, expect, onTestFinished, test } from 'vitest';
import { statusPage } from '../../dist/web.js';
import { customers } from '../support/customers.js';
import { freePort, needs } from '../support/machine.js';
import { folder, launch } from '../support/process.js';
import { INITDB, startPostgres } from '../support/servers/postgres.js';
import { CHROMIUM, useBrowser } from '../support/web/browser.js';
import { served } from '../support/web/served.js';
import { useStores, watched } from '../support/web/watched.js';

const NGINX = needs('nginx', 'nginx-light');
const YEARLY = `cron('0 0 1 1 *', 'yearly', () => note('ran'));`;

async function listen(handler) {
  const server = createServer(handler);
  onTestFinished(() => void server.close().closeAllConnections());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return `http://127.0.0.1:${server.address().port}`;
}

async function postgres() {
  const server = await startPostgres();
  onTestFinished(server.remove);
  return server;
}

describe.skipIf(!CHROMIUM)('the page', () => {
  const visit = useBrowser();

  useStores((newStore) => {
    test('acts from a standby, and goes on through a failover', async () => {
      const { clock, serve, mend, runs } = await customers(3, { store: await newStore() });
      const standby = await serve('--standby');
      const { page, texts, press } = await visit(`${standby.url}/#job=trial.end&show=runs&state=failed`);
      await texts('#health p').toEqual([expect.stringMatching(`led by pid ${clock.pid} .* standing by`)]);
      mend();
      await page.locator('.row').first().click();
      await press('Retry this run', 'Yes, retry this run');
      await texts('h1').toEqual(['2 runs have failed']);
      await press('Retry all');
      await clock.stop('SIGKILL');
      await texts('#health p').toEqual([expect.stringMatching(`led by pid ${standby.pid} on \\S+$`)]);
      await press('Yes, retry all');
      await texts('#bulk [role=status]').toEqual(['Done: 2 succeeded.']);
      expect(
        runs()
          .map(([account]) => account)
          .sort(),
      ).toEqual([0, 1, 2]);
    });
  });

  test.skipIf(!NGINX)('works behind nginx under a prefix, with or without the last slash', async () => {
    const { clock, notes } = await watched(YEARLY);
    const port = await freePort();
    const kinds = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'];
    const dir = folder({
      'nginx.conf': `daemon off; master_process off; pid nginx.pid; events {}
        http {
          access_log off; ${kinds.map((kind) => `${kind}_temp_path ${kind};`).join(' ')}
          server {
            listen 127.0.0.1:${port};
            location = /ops/clock { proxy_pass ${clock.url}/; }
            location /ops/clock/ { proxy_pass ${clock.url}/; }
          }
        }`,
    });
    launch(NGINX, ['-p', dir, '-c', 'nginx.conf', '-e', 'stderr']);
    const url = `http://127.0.0.1:${port}/ops/clock`;
    await expect.poll(async () => (await fetch(`${url}/healthz`)).status).toBe(200);
    const { page, texts, press, complaints } = await visit(`${url}/`);
    await texts('h1').toEqual(['All is well']);
    await page.goto(url);
    await page.click('.row');
    await press('Run now', 'Yes, run now');
    await texts('.last .badge').toEqual(['Succeeded']);
    expect([notes(), complaints]).toEqual([['ran'], []]);
    expect(await page.getByRole('link', { name: 'Status' }).getAttribute('href')).toBe(`${url}/api/status`);
    await clock.stop();
    await texts('h1').toEqual(['Lost touch with the clock']);
  });

  test('asks for a sign-in when the password has changed', async () => {
    const dir = folder({ 'clock.js': `every('1 day', 'fine', () => {});` });
    const clock = await served(dir, { env: { CLOCKWORK_HTTP_PASSWORD: 'old' } });
    const { page, texts } = await visit(clock.url, { httpCredentials: { username: 'me', password: 'old' } });
    await texts('h1').toEqual(['All is well']);
    await clock.stop();
    await served(dir, { http: String(clock.port), env: { CLOCKWORK_HTTP_PASSWORD: 'new' } });
    await texts('h1').toEqual(['You need to sign in']);
    expect(await page.isVisible('.row')).toBe(false);
  });

  test('asks for a sign-in however an application ends one', async () => {
    const { client } = await watched(YEARLY);
    const form = (_, response) =>
      response.setHeader('content-type', 'text/html').end('<h1>Who are you?</h1>');
    const elsewhere = await listen(form);
    const redirect = (location) => (_, response) => response.writeHead(302, { location }).end();
    const open = statusPage(client, { authorize: () => 'view' });
    let handler = open;
    const origin = await listen((request, response) =>
      (request.url === '/login' ? form : handler)(request, response),
    );
    const { page, texts, expectAccessible } = await visit(`${origin}/clock`);
    for (const ended of [
      statusPage(client, { authorize: () => false }),
      redirect(elsewhere),
      redirect('/login'),
    ]) {
      handler = open;
      await texts('h1').toEqual(['All is well']);
      handler = ended;
      await texts('h1').toEqual(['You need to sign in']);
      expect(await page.isVisible('.row')).toBe(false);
    }
    await expectAccessible();
    await page.getByRole('link', { name: 'Sign in again' }).click();
    await texts('h1').toEqual(['Who are you?']);
  });

  test.skipIf(!INITDB)('says that the store is away, served or mounted, and finds it again', async () => {
    const server = await postgres();
    const { clock, client } = await watched(YEARLY, await server.database());
    const own = await visit(clock.url);
    const mounted = await visit(await listen(statusPage(client, { authorize: () => 'view' })));
    for (const { texts } of [own, mounted]) await texts('h1').toEqual(['All is well']);
    await server.stop();
    await own.texts('.stale h1').toEqual(['The clock is not well']);
    await mounted.texts('.stale #health p').toEqual([expect.stringContaining('Cannot read the store')]);
    await server.start();
    for (const { texts } of [own, mounted]) await texts('body:not(.stale) h1').toEqual(['All is well']);
  });

  test.skipIf(!INITDB)('says why a copied store is held, and accepts it', async () => {
    const server = await postgres();
    const [body, url] = [`job('remind', () => note('sent'));`, await server.database()];
    const original = await watched(body, url);
    await original.clock.stop();
    await original.client.enqueue('remind');
    await original.client.close();
    await server.admin(`CREATE DATABASE copied TEMPLATE ${new URL(url).pathname.slice(1)}`);
    const { clock, notes } = await watched(body, url.replace(/\w+$/, 'copied'));
    const { texts, press, expectAccessible } = await visit(clock.url);
    await texts('h1').toEqual(['Every job is paused']);
    await texts('#health p').toEqual([expect.stringContaining('this store is a copy')]);
    await press('Accept this store');
    await texts('#question').toEqual([expect.stringContaining('If the original is still in use')]);
    await expectAccessible();
    expect(notes()).toEqual([]);
    await press('Yes, accept this store');
    await texts('h1').toEqual(['All is well']);
    await expect.poll(notes).toEqual(['sent']);
  });
});
