import { describe, expect, test } from 'vitest';
import { customers } from '../support/customers.js';
import { CHROMIUM, useBrowser } from '../support/web/browser.js';

describe.skipIf(!CHROMIUM)("the page of an application's jobs", () => {
  const visit = useBrowser();
  const press = (page, name) => page.getByRole('button', { name, exact: true }).click();

  test('has a row for each job, which opens into its failures, and retries and dismisses them', async () => {
    const { clock, client, mend, runs } = await customers(60);
    const { page, texts, complaints } = await visit(clock.url);
    await texts('h1').toEqual(['60 runs have failed']);
    await texts('.name strong').toEqual(['trial.end', 'report', 'tidy']);
    await texts('.jobs .name small').toEqual(['60 schedules', '60 schedules']);
    await texts('.jobs .failing .count').toEqual(['0 running', '0 waiting', '60 failed']);
    expect(await page.locator('.failing .last-day').getAttribute('aria-label')).toBe(
      'Last 24 hours: 60 runs, 60 failed',
    );

    await page.keyboard.press('/');
    await page.keyboard.press('ArrowDown');
    await page.keyboard.press('Enter');
    await texts('.runs .row').toHaveLength(50);
    await texts('h2:focus').toEqual(['trial.end']);
    await page.getByRole('link', { name: 'Next' }).click();
    await texts('.runs .name strong').toEqual(Array.from({ length: 10 }, (_, n) => `account:${9 - n}:trial`));
    await page.locator('.runs .row').first().click();
    await page.reload();
    await texts('.result p').toEqual(['Error: <b>no</b> luck for 9']);
    await texts('.facts dd').toContain('{"account":9,"token":"***"}');

    await page.fill('#search', 'account:5');
    await texts('.runs .row').toHaveLength(11);
    await press(page, 'Dismiss all');
    await texts('#question').toEqual(['Dismiss 11 failed runs of trial.end? They stay in the history.']);
    await press(page, 'Yes, dismiss all');
    await texts('#bulk [role=status]').toEqual(['Dismissed 11 runs.']);
    await texts('h1').toEqual(['49 runs have failed']);
    expect(await client.history({ failed: true })).toHaveLength(60);

    mend();
    await page.fill('#search', '');
    await texts('.runs .row').toHaveLength(49);
    await press(page, 'Retry all');
    await texts('#question').toEqual([expect.stringMatching(/^Retry 49 failed runs of trial.end\?/)]);
    await press(page, 'Yes, retry all');
    await texts('#bulk [role=status]').toEqual(['Done: 48 succeeded, 1 failed again.']);
    await texts('.runs .name').toEqual(['account:13:trialError: still none']);
    expect([runs().length, new Set(runs().map(([account]) => account)).size]).toEqual([49, 49]);
    await page.selectOption('#state', 'dismissed');
    await texts('.outcome').toEqual(expect.arrayContaining(['Dismissed', 'Retried']));
    expect(complaints).toEqual([]);
  });

  test("finds a customer's schedule, moves it and removes it, and cancels a run", async () => {
    const { clock, client, first } = await customers(12);
    const { page, texts } = await visit(clock.url, { timezoneId: 'UTC' });
    await page.fill('#search', 'account:11:');
    await texts('.name .tag').toEqual(['account:11:report', 'account:11:trial']);
    await page.locator('.row').first().click();
    await press(page, 'Move');
    await page.fill('#answer', '0 25 * * *');
    await page.keyboard.press('Enter');
    await texts('.actions .bad').toEqual([expect.stringContaining('the hour')]);
    expect(await page.inputValue('#answer:focus')).toBe('0 25 * * *');
    await page.fill('#answer', '30 8 2 2 *');
    await page.keyboard.press('Enter');
    await texts('.detail [role=status]').toEqual(['Moved account:11:report.']);
    expect(await client.schedules.get('account:11:report')).toMatchObject({
      cron: '30 8 2 2 *',
      tz: 'Asia/Tokyo',
      next: expect.stringMatching(/02-01T23:30/),
    });

    await page.locator('.row').last().click();
    await texts('.result').toHaveLength(1);
    await press(page, 'Move');
    await page.fill('#answer', '2020-01-05 09:00');
    await press(page, 'Yes, move');
    await texts('.actions .bad').toEqual([expect.stringContaining('has passed')]);
    await page.fill('#answer', 'in 3 days');
    await press(page, 'Yes, move');
    await texts('.event:last-child .next').toEqual([expect.stringContaining('in 3 days')]);
    await press(page, 'Remove');
    await press(page, 'Yes, remove');
    await texts('.notice:focus').toEqual(['Removed account:11:trial.']);
    expect(await client.schedules.get('account:11:trial')).toBeUndefined();

    await page.goto(`${clock.url}/#job=trial.end&show=runs`);
    await texts('.runs .row').toHaveLength(12);
    await page.fill('#since', new Date(first + 2 * 60_000).toISOString().slice(0, 16));
    await page.fill('#until', new Date(first + 3 * 60_000).toISOString().slice(0, 16));
    await texts('.runs .name strong').toEqual(['account:3:trial', 'account:2:trial']);

    await client.schedules.set({ id: 'long', job: 'slow', at: new Date(first) });
    await page.goto(`${clock.url}/#job=slow&show=runs&state=running`);
    await page.locator('.row', { hasText: 'long' }).click();
    await press(page, 'Cancel this run');
    await press(page, 'Yes, cancel this run');
    await texts('.outcome').toEqual(['Cancelled']);

    await client.pause('account:7:report');
    await page.goto(`${clock.url}/#job=report&state=paused`);
    await texts('.name strong').toEqual(['account:7:report']);
  });

  test("lists the schedules that are due in a span of time, and moves one in its customer's zone", async () => {
    const { clock, client } = await customers(1);
    const day = Date.UTC(2040, 0, 1);
    const trial = (n) => ({
      id: `t:${99 - n}`,
      job: 'trial.end',
      at: new Date(day + n * 60_000),
      tz: 'Asia/Tokyo',
    });
    await client.schedules.set(Array.from({ length: 70 }, (_, n) => trial(n)));
    const { page, texts } = await visit(clock.url, { timezoneId: 'UTC' });
    await page.goto(`${clock.url}/#job=trial.end`);
    await page.fill('#since', '2040-01-01T00:10');
    await texts('.row .name strong').toEqual(Array.from({ length: 50 }, (_, n) => `t:${89 - n}`));
    await page.getByRole('link', { name: 'Next' }).click();
    await texts('.row .name strong').toEqual(Array.from({ length: 10 }, (_, n) => `t:${39 - n}`));
    await page.fill('#until', '2040-01-01T00:11');
    await texts('.row .name strong').toEqual(['t:89', 't:88']);
    await page.goBack();
    await texts('.row .name strong').toHaveLength(10);

    await page.locator('.row').first().click();
    await press(page, 'Move');
    expect(await page.inputValue('#answer')).toBe('2040-01-01 10:00:00');
  });

  test('goes on telling of a retry of many after a reload', async () => {
    const { clock, client, mend } = await customers(5);
    await client.schedules.set({
      id: 'hog',
      job: 'slow',
      at: new Date(),
      concurrency: { max: 1, group: 'g' },
    });
    const { job, at, args } = await client.schedules.get('account:0:trial');
    await client.schedules.set({ id: 'account:0:trial', job, at, args, concurrency: { max: 1, group: 'g' } });
    await expect.poll(async () => (await client.schedules.get('hog')).last?.outcome).toBe('running');
    mend();
    const { page, texts } = await visit(`${clock.url}/#job=trial.end&show=runs&state=failed`);
    await press(page, 'Retry all');
    await press(page, 'Yes, retry all');
    await texts('#bulk [role=status]').toEqual(['4 of 5 · 4 succeeded']);
    await page.reload();
    await texts('#bulk [role=status]').toEqual(['4 of 5 · 4 succeeded']);
    await client.cancel('hog');
    await texts('#bulk [role=status]').toEqual(['Done: 5 succeeded.']);
  });

  test.each([
    ['a desk, in the light', { colorScheme: 'light' }],
    ['a phone, in the dark', { colorScheme: 'dark', viewport: { width: 320, height: 640 } }],
  ])('passes the accessibility check, and fits, on %s', async (_, device) => {
    const { clock } = await customers(3);
    const { page, texts, expectAccessible } = await visit(clock.url, device);
    const check = async () => {
      await expectAccessible();
      const wide = await page.evaluate(
        () =>
          [...document.querySelectorAll('html, .sheet')].filter((one) => one.scrollWidth > one.clientWidth)
            .length,
      );
      expect(wide).toBe(0);
    };
    await texts('.row').toHaveLength(3);
    await check();
    await page.locator('.row').first().click();
    await page.locator('.runs .row').first().click();
    await page.waitForSelector('.result');
    await press(page, 'Retry all');
    await page.waitForSelector('#question');
    await check();
    await page.getByRole('link', { name: 'Schedules' }).click();
    await page.locator('#events .row').first().click();
    await press(page, 'Move');
    await check();
  });
});
