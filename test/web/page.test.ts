import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { clockwork, folder, ROOT } from '../support/process.js';
import { REDIS, startRedis } from '../support/servers/brokers.js';
import { CHROMIUM, useBrowser } from '../support/web/browser.js';
import { served, settled } from '../support/web/served.js';

const MARKUP = '<img src=x onerror=alert(1)>';

const FILES = {
  'clock.js': `
    every('1 day', 'fine', () => {});
    cron('0 9 1 1 *', 'yearly.${'long'.repeat(30)}', { tz: 'Asia/Tokyo' }, () => {});
    every('1 day', 'script', shell('echo "disk is full" >&2; exit 3'));
    every('1 day', '${MARKUP}', { args: '${MARKUP}' }, function explode() { throw new TypeError('${MARKUP}'); });`,
};

describe.skipIf(!CHROMIUM)('the status page', () => {
  const visit = useBrowser();

  test('puts failing events first, shows errors as text, and keeps itself fresh', async () => {
    const dir = folder(FILES);
    const clock = await served(dir);
    await settled(clock, 3);
    const { page, texts, complaints, origins } = await visit(clock.url);
    await texts('h1').toEqual(['2 events are failing']);
    await texts('#health p').toEqual([expect.stringContaining(`led by pid ${clock.pid}`)]);
    await texts('.name strong').toEqual(['script', MARKUP, 'fine', expect.stringMatching(/^yearly/)]);
    await texts('.last .badge').toEqual(['Failed', 'Failed', 'Succeeded']);
    await texts('.name small').toContainEqual(expect.stringMatching(/09:00.*January.*Asia\/Tokyo/));
    expect(await page.locator('.event:first-child .mark.coming').count()).toBe(3);

    await texts('.row .error').toEqual([expect.stringContaining('3'), `TypeError: ${MARKUP}`]);

    await page.locator('.row').nth(1).click();
    await texts('.result p').toEqual([`TypeError: ${MARKUP}`]);
    await texts('.result pre').toEqual([expect.stringMatching(/explode.*clock\.js:5/)]);
    await texts('.facts dd').toContain(`"${MARKUP}"`);
    expect(await page.locator('img, .actions').count()).toBe(0);

    await page.locator('.row').first().click();
    await texts('.result pre').toEqual([expect.stringContaining('disk is full')]);
    await clockwork(dir, ['trigger', 'clock.js', 'script']).ended;
    await texts('.history .badge').toEqual(['Failed', 'Failed']);
    expect(await page.locator('.plot rect').count()).toBe(2);
    expect(complaints).toEqual([]);
    expect([...origins]).toEqual([clock.url]);
  });

  test('works by keyboard, and keeps the focus and the address through a refresh', async () => {
    const dir = folder(FILES);
    const clock = await served(dir);
    await settled(clock, 3);
    const { page, texts } = await visit(clock.url);
    await texts('.row').toHaveLength(4);
    await page.keyboard.press('/');
    await page.keyboard.type('FIN');
    await texts('.name strong').toEqual(['fine']);
    await page.keyboard.press('ArrowDown');
    await page.keyboard.press('Enter');
    await texts('.history .badge').toEqual(['Succeeded']);
    await clockwork(dir, ['pause', 'clock.js', 'fine']).ended;
    await texts('.row:focus .next').toEqual(['Paused']);
    await page.reload();
    await texts('.history .badge').toEqual(['Succeeded']);
    await page.keyboard.press('Escape');
    await texts('.detail').toEqual([]);
    await page.fill('#search', 'nothing');
    await texts('.empty').toEqual([
      expect.stringMatching(/^Nothing matches “nothing”\. The search looks at/),
    ]);
  });

  test('fits a phone, in the dark, behind a password', async () => {
    const clock = await served(folder(FILES), {
      args: ['--http-control'],
      env: { CLOCKWORK_HTTP_PASSWORD: 'sesame' },
    });
    const phone = { viewport: { width: 320, height: 640 }, colorScheme: 'dark' };
    const { page, texts } = await visit(clock.url.replace('//', '//me:sesame@'), phone);
    await texts('h1').toEqual(['2 events are failing']);
    await page.locator('.row').nth(1).click();
    await page.getByRole('button', { name: 'Pause', exact: true }).click();
    await page.getByRole('button', { name: 'Yes, pause' }).click();
    await texts('.actions p').toEqual([`Paused ${MARKUP}. It stays paused across restarts.`]);
    await page.waitForSelector('.plot');
    await page.waitForSelector('.lane');
    const { overflowing, background } = await page.evaluate(() => ({
      overflowing: [...document.querySelectorAll('html, .sheet')].filter(
        (one) => one.scrollWidth > one.clientWidth,
      ).length,
      background: getComputedStyle(document.documentElement).backgroundColor,
    }));
    expect(overflowing).toBe(0);
    expect(Math.max(...background.match(/\d+/g).map(Number))).toBeLessThan(50);
  });

  test('names the leader from a standby, says when it loses the clock, and finds it again', async () => {
    const dir = folder({ 'clock.js': `every('1 day', 'fine', () => {});` });
    const leader = await served(dir);
    const standby = await served(dir, { args: ['--standby'] });
    const { texts } = await visit(standby.url);
    await texts('#health p').toEqual([
      expect.stringMatching(`led by pid ${leader.pid} .*pid ${standby.pid} .* standing by`),
    ]);
    await standby.stop();
    await texts('h1').toEqual(['Lost touch with the clock']);
    await texts('.stale .name strong').toEqual(['fine']);
    await served(dir, { http: String(standby.port), args: ['--standby'] });
    await texts('body:not(.stale) h1').toEqual(['All is well']);
  });

  test('shows output, a stuck event, calendars in words, and the pile-ups of the coming day', async () => {
    const source = `
      every('1 day', 'chatty', { args: { password: 'hunter2' } }, shell('printf "\\\\033[32mall done\\\\033[0m"'));
      every('1s', 'hung', { timeout: '0.1s' }, () => new Promise(() => {}));
      every('1 month', 'payroll', { on: 'last business day', at: '17:00', startAt: '2090-01-01', limit: 2 }, () => {});
      const hour = (new Date().getUTCHours() + 12) % 24;
      for (const name of ['a', 'b', 'c']) cron('0 ' + hour + ' * * *', name, { tz: 'UTC' }, () => {});`;
    const clock = await served(folder({ 'clock.js': source }));
    const { page, texts, complaints } = await visit(clock.url, { timezoneId: 'UTC' });
    await texts('.event:first-child .last .badge').toEqual(['Stuck']);
    const payroll = page.locator('.event', { hasText: 'payroll' });
    expect(await payroll.textContent()).toMatch(/on the last business day.*2 times in all.*Jan 31, 2090/);
    expect(await payroll.locator('.mark.coming').count()).toBe(2);
    await page.locator('.row', { hasText: 'chatty' }).click();
    await texts('.result pre').toEqual(['all done']);
    await texts('.facts dd').toContain('{"password":"***"}');
    await texts('.pile-ups li:first-child').toEqual([
      expect.stringMatching(/^4 events at \d\d:00 a, b, c, hung$/),
    ]);
    await texts('.lane:not(.total) > span[title]').toEqual(['hung', 'a', 'b', 'c', 'chatty']);
    expect(complaints).toEqual([]);
  });

  test.skipIf(!REDIS)(
    'shows runs that no worker can take, and then the worker, from which it can act',
    async () => {
      const redis = await startRedis();
      onTestFinished(redis.remove);
      const dir = folder({
        'clock.js': `
        configure({ workers: 'redis://127.0.0.1:${redis.port}' });
        every('1 day', 'heavy', { queue: 'reports' }, (_, run) => run.log.info('in ' + process.pid));`,
      });
      symlinkSync(join(ROOT, 'node_modules'), join(dir, 'node_modules'));
      const clock = await served(dir);
      const wrong = await served(dir, { command: ['work', 'clock.js'] });
      const { texts } = await visit(wrong.url);
      await texts('h1').toEqual(['1 run is waiting with no worker']);
      await texts('#health code').toEqual(['clockwork work --queue reports']);
      await texts('.last').toEqual([expect.stringContaining('Waiting for a worker')]);
      expect(await clock.metrics()).toMatchObject({ waiting_for_worker: 1 });

      const worker = await served(dir, {
        command: ['work', 'clock.js', '--queue', 'reports', '--http-control'],
      });
      await texts('h1').toEqual(['All is well']);
      await texts('#health p').toEqual([expect.stringMatching(`pid ${wrong.pid} on .* is a worker`)]);
      await texts('#processes strong').toEqual(['Leader', 'Worker', 'Worker']);
      await texts('#processes li').toContainEqual(expect.stringMatching(`pid ${worker.pid} .*queue reports`));
      await expect.poll(clock.metrics).toMatchObject({ waiting_for_worker: 0 });
      await settled(clock, 1);
      expect((await worker.post('/api/jobs/heavy/trigger')).status).toBeLessThan(300);
      await expect
        .poll(() => clock.json('/api/history'))
        .toMatchObject(Array(2).fill({ output: expect.stringContaining(`in ${worker.pid}`) }));
    },
  );

  test.skipIf(!REDIS)(
    'counts the runs that are in line for a worker, as well as those on offer',
    async () => {
      const redis = await startRedis();
      onTestFinished(redis.remove);
      const dir = folder({
        'clock.js': `
        configure({ workers: 'redis://127.0.0.1:${redis.port}' });
        every('1 day', 'offered', { queue: 'reports' }, () => {});
        every('1 day', 'limited', { queue: 'reports', concurrency: 1 }, () => {});
        every('1 day', 'each', { queue: 'reports', concurrency: { max: 1, per: 'id' }, args: { id: 1 } }, () => {});`,
      });
      symlinkSync(join(ROOT, 'node_modules'), join(dir, 'node_modules'));
      const clock = await served(dir);
      const { texts } = await visit(clock.url);
      await texts('h1').toEqual(['3 runs are waiting with no worker']);
      await texts('#health code').toEqual(['clockwork work --queue reports']);
      await expect.poll(() => clock.json('/api/status')).toMatchObject({ waiting: 3 });
      await expect.poll(clock.metrics).toMatchObject({ waiting_for_worker: 3 });
    },
  );

  test('pages and searches 10,000 events', async () => {
    const source = `
      for (let n = 1; n < 10000; n++) cron('0 0 1 1 *', 'job.' + n, () => {});
      every('1 day', 'the.last', () => { throw new Error('no'); });`;
    const clock = await served(folder({ 'clock.js': source }));
    const { page, texts } = await visit(clock.url);
    await texts('.event:first-child strong').toEqual(['the.last']);
    await texts('.row').toHaveLength(50);
    await page.getByRole('button', { name: 'Next', exact: true }).click();
    await texts('#pages span').toEqual(['Page 2 of 200 · 10,000 events']);
    await texts('.event:first-child strong').toEqual(['job.50']);
    await page.fill('#search', 'job 9876');
    await texts('.name strong').toEqual(['job.9876']);
  });
});
