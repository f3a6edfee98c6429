// Each recipe of the guide does what the guide says.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { simulateClock } from '../../src/testing.js';
import { clockwork, lines } from '../support/process.js';
import { project, read } from '../support/project/manual.js';
import { webReceiver } from '../support/servers/receivers.js';

const RECIPES = Object.fromEntries(
  read('docs/guides/recipes.md')
    .split('\n## ')
    .slice(1)
    .map((section) => [section.split('\n')[0], section.match(/(?<=^```ts\n).*?(?=^```)/gms)]),
);
const tested = [];
const recipe = (title, check) => tested.push(title) && test(title, () => check(RECIPES[title]));

/** The recipe's clock on simulated time, with `app` as the reader's module, and the functions of its second block. */
async function start([clockFile, routes = ''], app) {
  vi.stubGlobal('readersApp', app);
  onTestFinished(() => vi.unstubAllGlobals());
  const dir = project({ 'clock.ts': clockFile, 'routes.ts': routes, 'app.ts': 'export default readersApp;' });
  const clock = await simulateClock(join(dir, 'clock.ts'), { from: '2029-12-31T12:00', tz: 'UTC' });
  return [clock, await import(join(dir, 'routes.ts'))];
}

recipe('A job for every customer, with a report at the end', async (code) => {
  const [sent, mail] = [[], vi.fn()];
  const sendInvoice = (account) =>
    account === 2 ? Promise.reject(new Error('no card')) : sent.push(account);
  const [clock] = await start(code, { accounts: () => [1, 2, 3], sendInvoice, mail });
  await clock.pass('2 days');
  expect([sent.sort(), mail.mock.calls]).toEqual([[1, 3], [['2 sent, 1 failed']]]);
});

recipe('Everything since the last success', async (code) => {
  const ranges = [];
  const [clock] = await start(code, {
    syncChanges({ from, until }) {
      if (until.getUTCMinutes() === 5) throw new Error('down');
      ranges.push([from?.getUTCMinutes(), until.getUTCMinutes()]);
    },
  });
  await clock.pass('15m');
  expect(ranges).toEqual([
    [undefined, 0],
    [0, 10],
    [10, 15],
  ]);
});

recipe('Progress that a browser polls', async (code) => {
  const seen = [];
  const poll = async () => seen.push(await progressOf(clock.client, 7, id));
  const [clock, { startResizing, progressOf }] = await start(code, {
    photos: () => ['a', 'b'],
    resize: poll,
  });
  const id = await startResizing(clock.client, 7);
  await poll();
  await clock.pass('1s');
  await poll();
  expect(seen).toEqual([
    { outcome: 'pending', progress: null },
    { outcome: 'running', progress: null },
    { outcome: 'running', progress: { done: 1, total: 2 } },
    { outcome: 'succeeded', progress: { done: 2, total: 2 } },
  ]);
  expect(await progressOf(clock.client, 8, id)).toBeNull();
});

recipe('A long export that goes on after a deploy', async ([clockFile]) => {
  const app = (slowPage) => `import { appendFileSync } from 'node:fs';
    import { setTimeout } from 'node:timers/promises';
    export default {
      countPages: () => 4,
      exportPage(page, signal) {
        appendFileSync('pages', page + '\\n');
        return setTimeout(page === ${slowPage} ? 600_000 : 0, 0, { signal });
      },
    };`;
  const dir = project({ 'clock.ts': clockFile, 'app.ts': app(2) });
  const pages = () => lines(join(dir, 'pages')).join(' ');
  const old = clockwork(dir, ['clock.ts', '--grace', '100ms']);
  await old.sees('new state');
  await clockwork(dir, ['schedule', 'add', 'clock.ts', 'orders.export', '--in', '1s']).ended;
  await expect.poll(pages).toBe('0 1 2');
  await old.stop();
  writeFileSync(join(dir, 'app.ts'), app(-1));
  await clockwork(dir, ['clock.ts']).sees('Finished orders.export');
  expect(pages()).toBe('0 1 2 2 3');
});

recipe('A debounce', async (code) => {
  const [clock, { onEdit }] = await start(code, { reindex() {} });
  const runs = [];
  for (let minute = 0; minute < 70; minute += 4) {
    await onEdit(clock.client, 7);
    runs.push(...(await clock.pass('4m')));
  }
  runs.push(...(await clock.pass('1h')));
  expect(runs.map(({ due }) => due.toFormat('HH:mm'))).toEqual(['13:00', '13:13']);
});

recipe('A dunning sequence', async (code) => {
  const remind = vi.fn();
  const [clock, { onPaymentFailed, onPaid }] = await start(code, { remind });
  for (const _ of [1, 2]) {
    await onPaymentFailed(clock.client, 9);
    await clock.pass('4 days');
  }
  await onPaid(clock.client, 9);
  await clock.pass('30 days');
  expect(remind.mock.calls).toEqual([
    [9, 1],
    [9, 7],
  ]);
});

recipe('Calling a URL', async (code) => {
  const crm = await webReceiver((_, response) =>
    response.writeHead(crm.requests.length > 1 ? 200 : 502).end(),
  );
  vi.stubEnv('CRM_URL', crm.origin).stubEnv('CRM_TOKEN', 'sesame');
  onTestFinished(() => vi.unstubAllEnvs());
  const [clock] = await start(code, {});
  await clock.client.enqueue('crm.push', { account: 7 });
  expect(await clock.pass('1m')).toMatchObject([{ outcome: 'succeeded', attempt: 2 }]);
  expect([crm.json()[1].args, crm.requests[1].headers.authorization]).toEqual([
    { account: 7 },
    'Bearer sesame',
  ]);
});

test('no recipe is left out', () => expect(tested).toEqual(Object.keys(RECIPES)));
