// Each button's question says what will happen, and no button sends anything twice.
import { describe, expect, test } from 'vitest';
import { customers } from '../support/customers.js';
import { CHROMIUM, useBrowser } from '../support/web/browser.js';
import { useStores, watched } from '../support/web/watched.js';

const REMIND = `job('remind', (_, run) => note('sent ' + run.args));`;

describe.skipIf(!CHROMIUM)("the page's questions", () => {
  const visit = useBrowser();

  useStores((newStore) => {
    test('Move sends a delivered one-off again only for a time to come, and says so', async () => {
      const { clock, client, notes } = await watched(REMIND, await newStore());
      const at = new Date(Math.floor(Date.now() / 1000) * 1000 - 4567);
      await client.schedules.set({ id: 'r', job: 'remind', at, tz: 'Asia/Tokyo', args: 1 });
      const { page, texts, press } = await visit(`${clock.url}/#job=remind`, { timezoneId: 'UTC' });
      await texts('.last .badge').toEqual(['Succeeded']);
      const before = await client.schedules.get('r');
      await page.click('.row');
      await texts('.detail .actions button').toEqual(['Pause', 'Move', 'Remove']);
      await press('Move', 'Yes, move');
      await texts('.detail [role=status]').toEqual(['Nothing has changed.']);

      await press('Move');
      const inTokyo = (time) => new Date(time + 9 * 3_600_000).toISOString().slice(0, 19).replace('T', ' ');
      for (const passed of [inTokyo(Date.now() - 17 * 3_600_000), inTokyo(Date.now() - 60_000)]) {
        await page.fill('#answer', passed);
        const [response] = await Promise.all([page.waitForResponse(/schedule\/move/), press('Yes, move')]);
        expect(response.status()).toBe(400);
        await texts('#effect').toEqual([expect.stringContaining(`"${passed}" has passed`)]);
      }
      expect((await clock.post('/internal/schedule/move?id=r&to=now')).status).toBe(400);
      await page.fill('#answer', '2040-01-01 10:00');
      await texts('#effect').toEqual([
        'It will run on Jan 1, 2040, 10:00:00 in Asia/Tokyo (Jan 1, 2040, 01:00:00 your time). It has been due before, so that is a second run.',
      ]);
      expect([await client.schedules.get('r'), notes()]).toEqual([before, ['sent 1']]);
      await press('Yes, move');
      await texts('.detail [role=status]').toEqual(['Moved r.']);
      expect((await client.schedules.get('r')).next).toBe('2040-01-01T01:00:00.000Z');
    });

    test('Retry all asks for what it will run, and says what it leaves out', async () => {
      const { clock, client, mend, runs } = await customers(12, { store: await newStore() });
      for (const id of ['account:0:trial', 'account:1:trial']) await client.schedules.remove(id);
      await client.schedules.set({ id: 'account:2:trial', job: 'trial.end', in: '1 day' });
      await client.pause('account:3:trial');
      mend();
      const { page, texts, press } = await visit(`${clock.url}/#job=trial.end&show=runs&state=failed`);
      await press('Retry all');
      await texts('#question').toEqual([
        expect.stringMatching(
          /^Retry 8 failed runs.*1, since they are paused.*1, since.*another time.*2, since.*removed\. Dismiss them\.$/,
        ),
      ]);
      await press('Yes, retry all');
      await texts('#bulk [role=status]').toEqual(['Done: 8 succeeded, 4 left out.']);
      expect(runs()).toHaveLength(8);
      await page.locator('.row', { hasText: 'account:2:trial' }).click();
      await texts('.detail .actions button').toEqual(['Dismiss']);
      await texts('.facts dd').toContainEqual(expect.stringContaining('has been set to another time'));
    });

    test('Erase names the schedules that it takes, and takes no other', async () => {
      const { clock, client } = await customers(12, { store: await newStore() });
      await client.schedules.remove('account:1:trial');
      const { texts, press } = await visit(`${clock.url}/#q=account:1:`);
      await press('Erase these schedules');
      await texts('#question').toEqual([
        expect.stringMatching(/^Erase 2 schedules: account:1:report, account:1:trial\?/),
      ]);
      await client.schedules.set({ id: 'account:1:new', job: 'report', in: '1 day' });
      await press('Yes, erase these schedules');
      await texts('#bulk .bad').toEqual([expect.stringContaining('nothing was erased')]);
      await press('Erase these schedules', 'Yes, erase these schedules');
      await texts('.notice').toEqual(['Erased 2 schedules and 1 run.']);
      expect(await client.history({ schedule: 'account:1:trial' })).toEqual([]);
      expect(await client.schedules.list()).toHaveLength(22);
    });
  });

  test('Move keeps the lines of a rule', async () => {
    const { clock, client } = await watched(REMIND);
    const rrule = 'DTSTART;TZID=Asia/Tokyo:20400101T090000\nRRULE:FREQ=DAILY';
    await client.schedules.set({ id: 'r', job: 'remind', rrule });
    const { page, texts, press } = await visit(`${clock.url}/#job=remind`);
    await page.click('.row');
    await press('Move');
    await page.fill('#answer', (await page.inputValue('#answer')).replace('T09', 'T11'));
    await texts('#effect').toEqual([expect.stringContaining('Jan 1, 2040, 11:00:00 in Asia/Tokyo')]);
    await press('Yes, move');
    await texts('.detail [role=status]').toEqual(['Moved r.']);
    expect(await client.schedules.get('r')).toMatchObject({ rrule: rrule.replace('T09', 'T11') });
  });

  test('Run now sends a one-off in place of its time, which is shown in both zones', async () => {
    const { clock, client, notes, status } = await watched(REMIND);
    await client.schedules.set({ id: 'r', job: 'remind', at: '2040-01-01T01:00Z', tz: 'UTC+9', args: 1 });
    const { page, texts, press } = await visit(`${clock.url}/#job=remind`, { timezoneId: 'Europe/Berlin' });
    const time = 'Jan 1, 2040, 10:00:00 in UTC+9 (Jan 1, 2040, 02:00:00 your time)';
    await texts('.name small').toEqual([`Once, on ${time}`]);
    expect(await status('--job', 'remind')).toContain('once at 2040-01-01 10:00:00 (UTC+9)');
    await page.click('.row');
    await press('Run now');
    await texts('#question').toEqual([`Run remind for r now, and not on ${time}?`]);
    await press('Yes, run now');
    await texts('.last .badge').toEqual(['Succeeded']);
    await texts('.next').toEqual(['No more runs']);
    expect(notes()).toEqual(['sent 1']);
    await client.schedules.set({ id: 'soon', job: 'remind', in: '5s' });
    expect((await clock.post('/internal/schedule/move?id=soon&to=now')).status).toBe(400);
  });

  test('Resume says when every job is paused and what waits, and lifts that', async () => {
    const { clock, client, command, status, notes } = await watched(
      `${REMIND} cron('0 0 1 1 *', 'yearly', () => {});`,
    );
    await command('pause', '--all');
    for (const args of [1, 2]) await client.enqueue('remind', args);
    const { page, texts } = await visit(clock.url);
    await texts('h1').toEqual(['Every job is paused']);
    expect(await status()).toContain('\nEvery job is paused.\n');
    await texts('.waits').toEqual(['2 runs of remind are waiting for a pause to end']);
    await page.click('#events .row');
    await page.locator('.detail').getByRole('button', { name: 'Resume all' }).click();
    await texts('#question').toEqual([
      expect.stringMatching(/^Every job is paused\. Resume them all\?.*Up to 2 waiting runs/),
    ]);
    await page.click('[data-action=confirm]');
    await texts('h1').toEqual(['All is well']);
    await expect.poll(() => notes().sort()).toEqual(['sent 1', 'sent 2']);
  });

  test('a stored schedule that has the id of a job is paused and run alone', async () => {
    const { clock, client, notes } = await watched(REMIND);
    const yearly = { job: 'remind', cron: '0 0 1 1 *' };
    await client.schedules.set(['other', 'remind'].map((id) => ({ id, args: id, ...yearly })));
    const { page, texts, press } = await visit(`${clock.url}/#job=remind`);
    await page.locator('.row').last().click();
    await press('Run now', 'Yes, run now');
    await expect.poll(notes).toEqual(['sent remind']);
    await page.click('.detail [data-action=pause][aria-disabled=false]');
    await press('Yes, pause');
    await texts('.next').toEqual([expect.stringMatching(/^in /), 'Paused']);
    await press('Resume', 'Yes, resume');
    await texts('.next .tag').toEqual([]);
  });
});
