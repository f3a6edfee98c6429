// Renews the manual's pictures of the page, and prints how busy the page of four events is.
// Given the path of another checkout that has been built, it only prints that for its page.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { chromium } from 'playwright-core';
import { connect } from '../dist/client.js';

const ROOT = fileURLToPath(new URL('..', import.meta.url));
const [other] = process.argv.slice(2);

const FOUR_EVENTS = `let backups = 0;
const work = () => new Promise((resolve) => setTimeout(resolve, 100 + Math.random() * 200));
cron('0 1 * * *', 'db.backup', { args: { bucket: 'nightly' } }, async function upload(_, run) {
  await work();
  run.log.info('Dumped 48 tables, 1.2 GB');
  if (++backups === 8) throw new Error('the bucket "nightly" is full');
});
every('10 seconds', 'cache.warm', work);
every('1 hour', 'feeds.refresh', { at: '**:15' }, work);
every('1 day', 'reminders.send', { at: '01:30' }, work);`;

const CUSTOMERS = `job('report.send', () => {});
job('trial.end', (_, { args }) => { if (args % 5 === 0) throw new Error('the card was declined'); });
every('1 day', 'invoices', (_, run) => run.fanOut('invoice.send', [...Array(1200).keys()]));
job('invoice.send', { rate: { max: 700, every: '1h' } }, () => {});`;

/** Runs a clock with this file, and gives `look` a page of it. */
async function withClock(file, look) {
  const cwd = mkdtempSync(join(tmpdir(), 'clockwork-screenshots-'));
  writeFileSync(join(cwd, 'clock.mjs'), file);
  const args = ['clock.mjs', '--store', 'state.db', '--http', '0', '--http-control'];
  const clock = spawn(process.execPath, [resolve(other ?? ROOT, 'bin/clockwork.js'), ...args], {
    cwd,
    stdio: ['ignore', 'pipe', 'ignore'],
  });
  try {
    const url = await new Promise((found) =>
      createInterface(clock.stdout).on(
        'line',
        (line) => line.includes('Serving') && found(/http\S+/.exec(line)[0]),
      ),
    );
    const page = await browser.newPage({ viewport: { width: 1200, height: 600 }, locale: 'en-GB' });
    page.setDefaultTimeout(180_000);
    await page.goto(url);
    await page.waitForSelector('.row');
    await look(page, url, join(cwd, 'state.db'));
  } finally {
    clock.kill();
    await once(clock, 'exit');
    rmSync(cwd, { recursive: true });
  }
}

async function shoot(page, name) {
  await page.reload();
  await page.waitForSelector('#day:has(.lane):not(:has(.cut))');
  await page.mouse.move(0, 0);
  if (!other) await page.screenshot({ path: join(ROOT, 'docs/images', name), fullPage: true });
}

async function printBusyness(page, state) {
  const words = (await page.innerText('body')).match(/\p{L}{2,}/gu).length;
  const controls = await page.locator(':is(a, button, input, select):visible').count();
  const { height } = await page.locator('body').boundingBox();
  console.log(`Four events, ${state}: ${words} words, ${controls} controls, ${Math.round(height)} px high`);
}

const browser = await chromium.launch({ executablePath: '/usr/bin/chromium' });
await withClock(FOUR_EVENTS, async (page, url) => {
  for (const job of ['feeds.refresh', 'feeds.refresh', 'reminders.send', ...Array(8).fill('db.backup')])
    await fetch(`${url}/api/jobs/${job}/trigger`, { method: 'POST' });
  await page.reload();
  await page.waitForSelector('.lane');
  await printBusyness(page, 'one failing');
  await page.click('.failing .row');
  await page.waitForSelector('.plot');
  await printBusyness(page, 'with that one open');
  await shoot(page, 'status-page.png');
});
if (!other)
  await withClock(CUSTOMERS, async (page, _, store) => {
    const client = await connect(store);
    const accounts = Array.from({ length: 2000 }, (_, n) => [
      { id: `account:${n}:trial`, job: 'trial.end', at: new Date(Date.now() - n * 40_000), args: n },
      { id: `account:${n}:report`, job: 'report.send', cron: `${n % 60} ${n % 23} * * *`, tz: 'UTC' },
    ]);
    await client.schedules.set(accounts.flat()).finally(client.close);
    await page.getByRole('heading', { name: '400 runs have failed' }).waitFor();
    await page.getByText('700 of 1,200').waitFor();
    await page.waitForFunction(() => !document.body.textContent.includes('+'));
    await shoot(page, 'jobs-page.png');
  });
await browser.close();
