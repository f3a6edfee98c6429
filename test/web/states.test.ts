// Each address shows what it names, each row the state that matters, and the headline the whole clock.
import { describe, expect, test } from 'vitest';
import { customers } from '../support/customers.js';
import { CHROMIUM, useBrowser } from '../support/web/browser.js';
import { useStores, watched } from '../support/web/watched.js';

const HANG = `(_, run) => new Promise((resolve) => run.signal.addEventListener('abort', resolve))`;

describe.skipIf(!CHROMIUM)('what the page shows', () => {
  const visit = useBrowser();

  useStores((newStore) => {
    test("a run's address shows that run after many more, or that it is gone, and Back goes back", async () => {
      const { clock, client } = await watched(
        `every('1 day', 'sync', (_, run) => { if (!run.args) throw new Error('the first'); });`,
        await newStore(),
      );
      const { page, texts } = await visit(clock.url);
      await texts('.last .badge').toEqual(['Failed']);
      await page.click('.row');
      await texts('.result p').toEqual(['Error: the first']);
      const [address, [{ id }]] = [page.url(), await client.history()];
      expect(new URLSearchParams(new URL(address).hash).get('run')).toBe(id);
      await page.goBack();
      await texts('.detail').toEqual([]);
      expect(page.url()).toBe(`${clock.url}/`);

      await Promise.all(Array.from({ length: 55 }, (_, n) => client.trigger('sync', { args: n + 1 })));
      await page.goto(address);
      await texts('.history li').toHaveLength(50);
      await texts('.result p').toEqual(['Error: the first']);
      const pruned = id.replace(/@\d{4}/, '@2001');
      await page.goto(address.replace(encodeURIComponent(id).replace('~', '%7E'), pruned));
      await texts('.detail section > h2').toContain('That run is no longer on record.');
      await texts('.detail .actions button').toEqual(['Run now', 'Pause']);
      await page.goto(`${clock.url}/#event=gone~0123456789abcdef`);
      await texts('.notice').toEqual(['That schedule is no longer there.']);
      await page.goto(`${clock.url}/#job=sync&show=runs&run=${pruned}`);
      await texts('.notice').toEqual(['That run is no longer on record.']);
    });

    test('parts show as progress that opens into the failed ones, with what is saved and what waits', async () => {
      const { clock, status } = await watched(
        `every('1 day', 'invoices', (_, run) => run.fanOut('send', [1, 2, 3, 4, 5]));
         job('send', { concurrency: 1 }, async (_, run) => {
           if (run.args === 2) throw new Error('no address');
           if (run.args === 4) await run.save({ page: 7, token: 'hunter2' }).then(() => (${HANG})(_, run));
         });`,
        await newStore(),
      );
      const { page, texts, press, expectAccessible } = await visit(clock.url);
      const words = '2 of 5 parts succeeded, 1 failed, 2 to go';
      await texts('#events .last').toEqual([expect.stringContaining(words)]);
      await texts('.waits').toEqual(['1 run of send is waiting for a place under concurrency']);
      await texts('h1').toEqual(['1 run has failed']);
      expect(await status()).toMatch(new RegExp(`\\n1 run has failed\\.\\n.*send is waiting.*${words}`, 's'));
      await page.click('#events .row');
      await page.waitForSelector('progress[value="3"][max="5"]');
      await expectAccessible();
      await page.getByRole('link', { name: words }).click();
      await texts('.runs .name').toEqual(['send 2Error: no address']);
      await page.selectOption('#state', '');
      await texts('.runs .reason').toEqual(['Waits for a place under concurrency', 'Error: no address']);
      await page.locator('.row', { hasText: 'send 4' }).click();
      await texts('.facts dd').toContain('{"page":7,"token":"***"}');
      await texts('.result h3').toEqual([expect.stringContaining('shown when it ends')]);
      await expectAccessible();
      await press('Cancel this run', 'Yes, cancel this run');
      await texts('.runs .outcome').toEqual(['Cancelled', 'Failed']);
    });

    test('the search finds words, removed ids and exact ids, and says what it looks at', async () => {
      const { clock, client } = await watched(
        `cron('0 9 * * 1', 'weekly', () => {}); job('remind', () => {});`,
        await newStore(),
      );
      await client.schedules.set(['o:4711', 'o:47110'].map((id) => ({ id, job: 'remind', at: new Date() })));
      await expect.poll(() => client.history()).toMatchObject(Array(2).fill({ outcome: 'succeeded' }));
      const { page, texts } = await visit(clock.url);
      await page.fill('#search', 'monday');
      await texts('.name strong').toEqual(['weekly']);
      await page.fill('#search', '4711');
      await texts('.empty').toEqual([expect.stringContaining('An id is found by its start')]);
      await page.fill('#search', 'o:4711');
      await texts('.name .tag').toEqual(['o:4711', 'o:47110']);
      await page.fill('#search', '"o:4711"');
      await texts('.name .tag').toEqual(['o:4711']);
      await client.schedules.remove('o:4711');
      await page.getByRole('link', { name: 'Removed' }).click();
      await texts('.runs .name strong').toEqual(['o:4711']);
    });
  });

  test('a run that outlasts its period shows as running, and then the headline says it is stuck', async () => {
    const { clock, client, status } = await watched(
      `every('1s', 'hung', ${HANG}); cron('0 0 1 1 *', 'other', () => {});`,
    );
    const { page, texts, press } = await visit(clock.url);
    await expect.poll(() => client.history()).toContainEqual(expect.objectContaining({ outcome: 'skipped' }));
    await texts('.event:first-child .last').toEqual([expect.stringMatching(/running for \d+ s$/i)]);
    expect((await client.status()).events[0]).toHaveProperty('runningSince');
    await page.fill('#search', 'other');
    await texts('.name strong').toEqual(['other']);
    await expect.poll(() => page.textContent('h1'), { timeout: 80_000 }).toBe('hung is stuck');
    expect(await status()).toContain('\nhung is stuck.\n');
    await client.pause('hung');
    await page.fill('#search', 'hung');
    await page.locator('.row', { hasText: 'hung' }).click();
    await press('Cancel this run', 'Yes, cancel this run');
    await texts('.result.quiet').toHaveLength(1);
    await texts('h1').toEqual(['All is well']);
    await client.pause('other');
    await texts('h1').toEqual(['Every job is paused']);
  }, 120_000);

  test('a failure can be dismissed from its row, and is then no longer red', async () => {
    const { clock, status } = await watched(`every('1 day', 'backup', shell('exit 1'));`);
    const { page, texts, press } = await visit(clock.url);
    await texts('h1').toEqual(['1 event is failing']);
    expect(await status()).toContain('\n1 event is failing.\n');
    await page.click('.row');
    await press('Dismiss', 'Yes, dismiss');
    await texts('.last .badge').toEqual(['Dismissed']);
    await texts('h1').toEqual(['All is well']);
    expect(await page.locator('#lists :is(.bad, .failing)').count()).toBe(0);
    expect(await status()).toMatch(/^backup.*failed, dismissed/m);
  });

  test('a job that ignores its timeout is still stuck once its failure is dismissed', async () => {
    const { clock } = await watched(`every('1s', 'deaf', { timeout: '0.1s' }, () => new Promise(() => {}));`);
    const { page, texts, press } = await visit(clock.url);
    await texts('h1').toEqual(['1 event is failing, and deaf is stuck']);
    await page.click('.row');
    await press('Dismiss', 'Yes, dismiss');
    await texts('h1').toEqual(['deaf is stuck']);
  });

  test('a row says what its event waits for, as status does', async () => {
    const { clock, client, status } = await watched(
      `import { after } from 'clockwork';
       cron('0 0 1 1 *', 'charge', () => {});
       after('charge', 'receipt', () => {});
       every('1 day', 'maybe', { if: () => false }, () => {});`,
    );
    await client.pause('charge', { until: new Date('2040-01-01T09:00Z') });
    const { texts } = await visit(clock.url, { timezoneId: 'UTC' });
    await texts('.next').toEqual([
      'Paused until Jan 1, 2040, 09:00:00',
      'Waits for a run of charge',
      'Waits for its "if" to be true',
    ]);
    expect(await status()).toMatch(/pause of charge ends.*waits for a run of charge.*waits for its "if"/s);
  });

  test('long output says that it is cut, and opens at its end', async () => {
    const { clock } = await watched(`every('1 day', 'chatty', shell('seq 5000'));`);
    const { page, texts } = await visit(clock.url);
    await texts('.last .badge').toEqual(['Succeeded']);
    await page.click('.row');
    await texts('.result h3').toEqual([expect.stringMatching(/^The last 8 KB of its output/)]);
    await texts('.result pre').toEqual([expect.stringMatching(/\n5000$/)]);
    const [box, text] = await Promise.all(
      ['pre', 'pre span'].map((part) => page.locator(part).boundingBox()),
    );
    expect(text.y).toBeLessThan(box.y - 1000);
    expect(text.y + text.height).toBeLessThanOrEqual(box.y + box.height);
  });

  test('an open schedule stays in sight when its address has a list that lacks it', async () => {
    const { clock } = await customers(2);
    const { page, texts } = await visit(`${clock.url}/#job=trial.end&q=account:1:`);
    await page.click('.row');
    await page.goto(page.url().replace('q=account%3A1', 'q=account%3A0'));
    await texts('.name strong').toEqual(['account:1:trial', 'account:0:trial']);
    await texts('.result p').toEqual([expect.stringContaining('luck for 1')]);
  });
});
