// The stores that releases have made, in this build. Each fixture's README says what is in them.
import { hash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { scriptsFrom } from '../../../src/store/migrations/index.js';
import { DIALECT as POSTGRES } from '../../../src/store/postgres/migrate.js';
import { DIALECT as SQLITE } from '../../../src/store/sqlite/file.js';
import { notes } from '../../support/clock-files.js';
import { FAKETIME, startingAt, tidyAfter } from '../../support/faketime.js';
import { clockwork, ROOT, report } from '../../support/process.js';
import { KINDS, releasedStores } from '../../support/released-stores.js';
import { remoteClient } from '../../support/remote-client.js';
import { webReceiver } from '../../support/servers/receivers.js';

const among = (events, name) => events.find(({ id, job }) => (id ?? job) === name);
const isOver = ({ outcome }) => outcome !== 'pending' && outcome !== 'running';

/** What a clock that starts at 15:10 owes: the job or schedule, the due time, and the attempt. */
const OWED_BY_2 = [
  'all 13:00 1',
  'all 14:00 1',
  'all 15:00 1',
  'asked waiting 15:10 1',
  'broken 14:10 1',
  'crashed 12:40 2',
  'flaky 12:40 3',
  'latest 15:00 1',
  'limited 13:00 1',
  'mended 14:10 1',
  'offered 12:40 1',
  'report reboot 15:10 1',
  'report recurring 14:00 1',
  'report soon 15:00 1',
  'report unseen 13:00 1',
];
const OWED_BY_3 = ['asks 12:40 2', 'follows 12:40 1', 'later 12:40 1', 'rated 12:40 1'];
const inShort = ({ job, args, due, attempt }) =>
  [job, args?.id, due.slice(11, 16), attempt].filter(Boolean).join(' ');

const stores = releasedStores();

describe.each(KINDS)('format 1 on %s', (kind) => {
  const expectedIn = (read) =>
    JSON.parse(read(kind === 'sqlite' ? 'expected.json' : 'expected-postgres.json'));

  test('the commands report all that the release did', async () => {
    const { read, json } = await stores.restore('store-v1', kind);
    const expected = expectedIn(read);
    expect(expected.history.length).toBeGreaterThan(15);
    expect(await json('history', 'clock.mjs')).toMatchObject(expected.history);
    expect(await json('status', 'clock.mjs')).toMatchObject(expected.status);
    expect(await json('schedule', 'list', 'clock.mjs')).toEqual(expected.schedules);
  });

  test.skipIf(!FAKETIME)('a clock goes on from there, and repeats nothing', async () => {
    const env = startingAt('2026-06-02T11:05:00Z');
    const { read, json, run } = await stores.restore('store-v1', kind, { env });
    const before = expectedIn(read).history;
    expect((await run('once', 'clock.mjs')).output).not.toMatch(/Edited|Renamed/);
    const history = await json('history', 'clock.mjs');
    expect(history.slice(-before.length)).toMatchObject(before);
    expect(
      history
        .slice(0, -before.length)
        .map(({ job, outcome }) => `${job} ${outcome}`)
        .sort(),
    ).toEqual([
      'failing failed',
      'failing missed',
      'hourly succeeded',
      'hourly succeeded',
      'report.send succeeded',
    ]);
  });
});

describe.each([2, 3].flatMap((format) => KINDS.map((kind) => [format, kind])))(
  'format %i on %s',
  (format, kind) => {
    const FIXTURE = join(ROOT, `test/fixtures/store-v${format}`);
    const OWED = [...OWED_BY_2, ...(format >= 3 ? OWED_BY_3 : [])].sort();
    const read = (name) => readFileSync(join(FIXTURE, name), 'utf8');
    const expected = JSON.parse(read(`expected-${kind}.json`));

    // An offer to an older worker is taken back, and only a leader makes it again.
    expected.status.waiting = 0;
    // Its pause has run out since.
    Object.assign(among(expected.status.events, 'later:0') ?? {}, {
      paused: false,
      next: '2026-06-01T12:40:00.000Z',
    });

    async function restored(more = {}) {
      const { dir, store, env } = await stores.restore(`store-v${format}`, kind, { env: more });
      const client = await remoteClient(ROOT, store, more);
      onTestFinished(client.end);
      return { dir, client, env };
    }

    test('the commands and the client report all that the release did', async () => {
      const { dir, client, env } = await restored();
      const json = (...args) => report(dir, [...args, 'clock.mjs'], { env });
      expect(new Set(expected.history.map(({ outcome }) => outcome)).size).toBe(8);
      // The trigger that had no answer is now a run.
      const history = [{ job: 'asked', args: { id: 'waiting' }, outcome: 'pending' }, ...expected.history];
      expect(await json('history')).toMatchObject(history);
      expect(await json('status')).toMatchObject(expected.status);
      expect(await json('schedule', 'list')).toMatchObject(expected.schedules);

      expect(await client.call('history')).toMatchObject(history);
      expect(await client.call('schedules.list')).toMatchObject(expected.schedules);
      const { events } = await client.call('status');
      // With no clock file, the client need not list a schedule that no clock has seen.
      for (const event of expected.status.events.filter(({ id }) => id !== 'unseen')) {
        // Format 2 did not note the clock's zone, and a stored one-off that has been due has no event to hold it.
        const { tz: _, ...anywhere } = event;
        const lacksZone = format === 2 && event.id && event.last && event.schedule.startsWith('once');
        expect(among(events, event.id ?? event.job)).toMatchObject(lacksZone ? anywhere : event);
      }
      expect(await client.call('history', { job: 'new.name' })).toHaveLength(1);
      expect(await client.call('history', { schedule: 'reboot' })).toHaveLength(3);
    });

    test.skipIf(!FAKETIME)('a clock goes on from there, and does once each thing that was owed', async () => {
      const receiver = await webReceiver();
      const { dir, client, env } = await restored(startingAt('2026-06-01T15:10:05Z'));
      const attempts = () => notes(dir).map((line) => JSON.parse(line));
      const start = () => {
        const clock = clockwork(dir, ['clock.mjs', `--notify=${receiver.origin}`], { env });
        onTestFinished(() => tidyAfter(clock.pid));
        return clock;
      };
      const alerts = () => receiver.json().map(({ kind, job }) => `${kind} ${job}`);

      const clock = start();
      await expect.poll(() => attempts().map(inShort).sort()).toEqual(OWED);
      await expect.poll(alerts).toContain('recovered mended');
      await expect.poll(async () => (await client.call('history')).every(isOver)).toBe(true);
      expect((await clock.stop()).status).toBe(0);
      expect(clock.output).not.toMatch(/Edited|Renamed/);

      const history = await client.call('history');
      const byId = new Map(history.map((run) => [run.id, run]));
      expect(byId.size).toBe(history.length);
      for (const { id, job, attempt } of attempts())
        expect(byId.get(id)).toMatchObject({ attempt, outcome: job === 'broken' ? 'failed' : 'succeeded' });
      for (const run of expected.history) {
        const wasOpen = ['flaky', 'crashed', 'offered', 'asks', 'later', 'rated'].includes(run.job);
        expect(byId.get(run.id)).toMatchObject(wasOpen ? { outcome: 'succeeded' } : run);
      }

      const { events } = await client.call('status');
      for (const name of 'edited new.name nightly paused held calendar distant over'.split(' '))
        expect(among(events, name), name).toMatchObject(among(expected.status.events, name));
      expect(among(events, 'limited').next).toBeNull();

      // A second clock finds nothing left to do, and a backfill knows what the release's did.
      const days = { from: '2026-05-30', until: '2026-05-31' };
      const second = start();
      await second.sees('Finished report');
      expect(await client.call('backfill', 'nightly', days)).toMatchObject({ succeeded: 0, passedOver: 2 });
      await second.stop();
      expect(attempts().slice(OWED.length)).toMatchObject([{ args: { id: 'reboot' } }]);

      // The alert that was waiting is sent once, and the failures that were told are not told again.
      const [missed] = expected.history.filter(({ outcome }) => outcome === 'missed');
      expect(receiver.json().filter(({ run }) => run?.id === missed.id)).toMatchObject([{ kind: 'missed' }]);
      expect(alerts().filter((alert) => /^(failed|interrupted|recovered)/.test(alert))).toEqual([
        'recovered mended',
      ]);
    });
  },
);

test.skipIf(!FAKETIME).each(KINDS)(
  'runs that wait in each of format 3’s five ways run once, on %s',
  async (kind) => {
    const { dir, start, json } = await stores.restore('waiting-v3', kind, {
      env: startingAt('2026-06-01T14:00:00Z'),
    });
    const history = () => json('history', 'clock.mjs', '--limit=1000');
    const before = await history();
    const named = ({ job, args }) => `${job} ${args.n}`;
    const all = { queued: 211, asked: 1, flaky: 4, charge: 3, receipt: 3, order: 3, parcel: 3, mail: 3 };
    const runs = Object.entries(all).flatMap(([job, length]) =>
      Array.from({ length }, (_, n) => `${job} ${n}`),
    );
    const done = /^(charge .|order .|queued 0|parcel 2)$/;
    const owed = runs.filter((run) => !done.test(run)).sort();
    const attempts = () => notes(dir).map((line) => JSON.parse(line));

    // The second clock must find nothing left.
    for (const _ of ['first', 'second']) {
      const clock = start('clock.mjs');
      onTestFinished(() => tidyAfter(clock.pid));
      await clock.sees('Resumed the state');
      await expect.poll(() => attempts().length).toBeGreaterThanOrEqual(owed.length);
      expect((await clock.stop()).status).toBe(0);
    }
    expect(attempts().map(named).sort()).toEqual(owed);
    for (const run of attempts())
      expect(run.attempt, named(run)).toBe(/^(mail .|flaky [0-2])$/.test(named(run)) ? 2 : 1);

    const after = await history();
    expect(after.map(({ outcome }) => outcome)).toEqual(runs.map(() => 'succeeded'));
    expect(after.map(({ id }) => id)).toEqual(
      expect.arrayContaining([...before, ...attempts()].map(({ id }) => id)),
    );
  },
);

const digest = (content) => hash('sha256', content).slice(0, 16);

test.each([
  ['SQLite', SQLITE, ['08ef7b8226a02b48', '4d499330c6fcf865', '9572b54b548b4943'], '1203fd55c800dcb3'],
  ['PostgreSQL', POSTGRES, ['a7b266b089fd8e26', 'fbafc649d310c738', '781feafd542cee63'], 'd7af63e544ef2922'],
])('the released migrations have the SQL that they had, on %s', (_, dialect, digests, thirdAfterFormat1) => {
  const digestsFrom = (format) =>
    scriptsFrom(format, dialect, { found: [], literal: String, written: String })
      .slice(0, digests.length - format)
      .map(digest);
  expect(digestsFrom(0)).toEqual(digests);
  expect(digestsFrom(1)).toEqual([digests[1], thirdAfterFormat1]);
  expect(digestsFrom(2)).toEqual([digests[2]]);
});

test('the fixtures are as they were', () => {
  const digests = {
    'secret-names/clock.db': 'f0633f43405d2b01',
    'secret-names/clock.mjs': 'ce77031a3257965f',
    'secret-names/crontab': 'b594452d7b3f2ee1',
    'secret-names/fail.sh': 'fefcffd65d7ac52d',
    'secret-names/postgres.sql': '242c3aee9889f059',
    'store-v1/clock.db': 'c5c63616a4017237',
    'store-v1/clock.mjs': '2fc673dcbe91ca44',
    'store-v1/expected-postgres.json': 'd1282af054e730f5',
    'store-v1/expected.json': '8862402d71c30fa4',
    'store-v1/postgres.sql': '9e746c824fa573cd',
    'store-v2/clock.db': '01004d0c12983bb3',
    'store-v2/clock.mjs': 'd6303b0da8a69184',
    'store-v2/expected-postgres.json': 'e95ac71971cc9260',
    'store-v2/expected-sqlite.json': 'e67508cd7da127d2',
    'store-v2/postgres.sql': '7d7663fe0fef6db0',
    'store-v3/clock.db': '493d538cdd656d5f',
    'store-v3/clock.mjs': '234b7ee31b05b4a4',
    'store-v3/expected-postgres.json': '8a074b41db850112',
    'store-v3/expected-sqlite.json': '5625e32fc1b5f90e',
    'store-v3/postgres.sql': '607f0f5740a07409',
    'waiting-v3/clock.db': 'a4a0cf3b8b4e2dbc',
    'waiting-v3/clock.mjs': 'f6456d7705d296cd',
    'waiting-v3/postgres.sql': '291ec60285c43b68',
  };
  for (const [path, was] of Object.entries(digests))
    expect(digest(readFileSync(join(ROOT, 'test/fixtures', path))), path).toBe(was);
});
