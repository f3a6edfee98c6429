// The released build and this one, side by side on one store.
import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import Sqlite from 'libsql';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { expectAccountedFor } from '../support/clock-files.js';
import { ROOT } from '../support/process.js';
import { releasedClockwork } from '../support/release.js';
import { INITDB, query, startPostgres } from '../support/servers/postgres.js';
import { siteOf } from '../support/web/site.js';

const file = (weekly) => `every('1s', 'fast', { catchUp: 'all' }, (job, run) => note(run.id));
  every(${weekly}, () => note('weekly'));
  cron('0 0 1 1 *', 'paused', () => {});
  job('report', () => note('report'));`;

let server: Awaited<ReturnType<typeof startPostgres>>;
beforeAll(async () => {
  server = INITDB && (await startPostgres());
});
afterAll(() => server?.remove());

async function formatOf({ env, dir }) {
  if (env.CLOCKWORK_STORE)
    return (await query(env.CLOCKWORK_STORE, 'SELECT FROM clockwork.migrations')).length;
  return new Sqlite(join(dir, '.clockwork/clock.db')).prepare('PRAGMA user_version').raw().all()[0][0];
}

describe.each(['SQLite', ...(INITDB ? ['PostgreSQL'] : [])])('on %s', (kind) => {
  test('a released leader hands over to this one, with an edit, and can be gone back to', async () => {
    const site = siteOf(
      file(`'1 week', 'weekly'`),
      kind === 'SQLite' ? {} : { CLOCKWORK_STORE: await server.database() },
    );
    const released = (...args) => releasedClockwork(site.dir, args, { env: site.env });
    await released('schedule', 'add', 'clock.mjs', 'report', '--every=1d', '--id=one').ended;
    await released('pause', 'clock.mjs', 'paused').ended;
    const old = released('clock.mjs');
    await old.sees(/Finished report/);

    site.deploy(file(`'8 days', 'weekly', { tz: 'UTC' }`));
    const next = await site.standby();
    const [edit] = await site.json('plan');
    expect(edit).toMatchObject({ job: 'weekly', change: 'edited', atOnce: false });
    expect(Date.parse(edit.next) - Date.parse(edit.last)).toBe(8 * 86_400_000);
    const before = await site.json('status');
    expect(before.processes).toMatchObject([{ role: 'leader', pid: old.pid }]);
    await site.json('trigger', 'one');
    expect(await site.history('report')).toHaveLength(2);
    expect(await formatOf(site)).toBe(1);

    expect((await old.stop()).status).toBe(0);
    await next.sees(/Edited weekly[\s\S]*Finished fast/);
    expect(await formatOf(site)).toBe(3);
    const upgraded = (await site.json('status')).events;
    expect(upgraded[1]).toMatchObject({
      last: before.events.find(({ job }) => job === 'weekly').last,
      next: edit.next,
    });
    expect(upgraded[2].paused).toBe(true);
    expect((await site.start('downgrade', 'clock.mjs').ended).stderr).toContain(`in use by pid ${next.pid}`);
    await next.stop();
    expect(await released('clock.mjs').ended).toMatchObject({
      status: 2,
      stderr: expect.stringContaining('version 3'),
    });

    expect((await site.start('downgrade', 'clock.mjs').ended).status).toBe(0);
    const back = released('clock.mjs');
    await back.sees('Finished fast');
    await back.stop();
    expect((await site.json('status')).events[1].next).toBe(edit.next);
    expect(await formatOf(site)).toBe(1);

    const again = site.start('clock.mjs');
    await again.sees('Finished fast');
    await again.stop();
    expect([site.notes('weekly').length, site.notes('report').length]).toEqual([1, 2]);
    expectAccountedFor(site.notes('fast'), await site.history('fast'));
  });
});

test('the released migration and its fixture are as they were', () => {
  const digest = (path) =>
    createHash('sha256')
      .update(readFileSync(join(ROOT, path)))
      .digest('hex')
      .slice(0, 16);
  expect(['src/store/migrations/001-tables.ts', 'test/fixtures/store-v1/clock.db'].map(digest)).toEqual([
    '0891178f4e4822dd',
    'c5c63616a4017237',
  ]);
});
