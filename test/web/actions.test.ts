import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { clockwork, folder } from '../support/process.js';
import { CHROMIUM, useBrowser } from '../support/web/browser.js';
import { served, settled } from '../support/web/served.js';

const CONTROL = { args: ['--http-control'] };

describe.skipIf(!CHROMIUM)("the page's buttons", () => {
  const visit = useBrowser();
  const press = (page, name) => page.getByRole('button', { name, exact: true }).click();

  test('run the open event once it is confirmed, and follow a long run to its end', async () => {
    const dir = folder({
      'clock.js': `
        const say = (_, run) => run.log.info('for ' + run.args);
        cron('0 0 1 1 *', 'a/b?', { args: 'east' }, say);
        cron('0 0 2 1 *', 'a/b?', { args: 'west' }, say);
        cron('0 0 3 1 *', 'slow', shell('until test -e go; do sleep 0.1; done; exit 4'));`,
    });
    const clock = await served(dir, CONTROL);
    const { page, texts, complaints } = await visit(clock.url);
    await page.getByRole('link', { name: 'a/b? 2 schedules' }).click();
    await page.locator('#events .row', { hasText: 'day 2' }).click();
    await page.getByRole('button', { name: 'Run now' }).dblclick();
    await texts('#question').toEqual(['Run a/b? now? Its schedule does not move.']);
    await page.keyboard.press('Escape');
    await texts('.actions :focus').toEqual(['Run now']);
    await press(page, 'Run now');
    await press(page, 'Yes, run now');
    await texts('.detail .actions [role=status]').toEqual([expect.stringMatching(/^Succeeded in \d/)]);
    await texts('.result pre').toEqual(['for west']);
    expect(clock.output.match(/Asked over HTTP/g)).toHaveLength(1);

    await page.goBack();
    await texts('.detail').toEqual([]);
    await page.goBack();
    await page.locator('.row', { hasText: 'slow' }).click();
    await texts('.detail .actions [role=status]').toEqual(['']);
    await press(page, 'Run now');
    await press(page, 'Yes, run now');
    await texts('.detail .actions [role=status]').toEqual(['Running']);
    writeFileSync(join(dir, 'go'), '');
    await texts('.detail .actions [role=status]').toEqual([expect.stringMatching(/^Failed in \d/)]);
    expect(complaints).toEqual([]);
  });

  test('retry a failed run, after which the event is well', async () => {
    const dir = folder({ 'clock.js': `every('1 day', 'fickle', shell('cat mended'));` });
    const clock = await served(dir, CONTROL);
    const { page, texts, complaints } = await visit(clock.url);
    await texts('h1').toEqual(['1 event is failing']);
    await page.locator('.row').click();
    writeFileSync(join(dir, 'mended'), 'all better');
    await press(page, 'Retry this run');
    await press(page, 'Yes, retry this run');
    await texts('.actions [role=status]').toEqual([expect.stringMatching(/^Succeeded in \d/)]);
    await texts('.result pre').toEqual(['all better']);
    await texts('h1').toEqual(['All is well']);
    await texts('.actions button').toEqual(['Run now', 'Pause']);
    expect(complaints).toEqual([]);
  });

  test("pause one stored schedule, lift its job's pause, and say what went wrong", async () => {
    const dir = folder({ 'clock.js': `job('report', () => {});` });
    for (const id of ['a', 'b'])
      await clockwork(dir, ['schedule', 'add', 'clock.js', 'report', '--every', '1 day', '--id', id]).ended;
    const clock = await served(dir, CONTROL);
    await settled(clock, 2);
    const { page, texts } = await visit(`${clock.url}/#job=report`);
    const press = (page, name) => page.locator('#events').getByRole('button', { name, exact: true }).click();
    await page.locator('.row').first().click();
    await press(page, 'Pause');
    await texts('#question').toEqual([expect.stringMatching(/^Pause report for a\?/)]);
    await press(page, 'Yes, pause');
    await texts('.next .tag').toEqual(['Paused']);
    await texts('.actions :focus').toEqual(['Resume']);

    await clock.post('/api/jobs/report/pause');
    await texts('.next .tag').toEqual(['Paused', 'Paused']);
    await press(page, 'Resume');
    await texts('#question').toEqual([expect.stringMatching(/^Resume every event of report\?/)]);
    await press(page, 'Yes, resume');
    await texts('.detail .actions [role=status]').toEqual(['Resumed report.']);
    await texts('.next .tag').toEqual(['Paused']);

    await press(page, 'Run now');
    await clock.stop();
    await press(page, 'Yes, run now');
    await texts('.detail .actions [role=status]').toEqual([expect.stringContaining('No answer came')]);
  });

  test('cannot be pressed by a form on another site', async () => {
    const clock = await served(folder({ 'clock.js': `cron('0 0 1 1 *', 'yearly', () => {});` }), CONTROL);
    const form = `<form method="post" action="${clock.url}/api/jobs/yearly/pause"><button>Go</button></form>`;
    const other = createServer((_, response) => response.setHeader('content-type', 'text/html').end(form));
    onTestFinished(() => void other.close());
    await once(other.listen(0, '127.0.0.1'), 'listening');
    const { page } = await visit(`http://127.0.0.1:${other.address().port}`);
    const [response] = await Promise.all([page.waitForResponse(/pause$/), press(page, 'Go')]);
    expect(response.status()).toBe(403);
    expect((await clock.json('/api/status')).events).toMatchObject([{ paused: false }]);
  });
});
