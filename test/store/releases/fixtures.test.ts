// The stores of format 2 and later, in this build. Each fixture's README says what is in them.
import { hash } from 'node:crypto';
import { copyFileSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { notes } from '../../support/clock-files.js';
import { FAKETIME, startingAt, tidyAfter } from '../../support/faketime.js';
import { clockwork, folder, ROOT, report } from '../../support/process.js';
import { remoteClient } from '../../support/remote-client.js';
import { INITDB, query, startPostgres } from '../../support/servers/postgres.js';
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

let server: Awaited<ReturnType<typeof startPostgres>>;
beforeAll(async () => {
  server = INITDB && (await startPostgres());
});
afterAll(() => server?.remove());

const KINDS = ['sqlite', ...(INITDB ? ['postgres'] : [])];

describe.each([2, 3].flatMap((format) => KINDS.map((kind) => [format, kind])))(
  'format %i on %s',
  (format, kind) => {
    const FIXTURE = join(ROOT, `test/fixtures/store-v${format}`);
    const OWED = [...OWED_BY_2, ...(format >= 3 ? OWED_BY_3 : [])].sort();
    const read = (name) => readFileSync(join(FIXTURE, name), 'utf8');
    const expected = JSON.parse(read(`expected-${kind}.json`));

    // Its pause has run out since.
    Object.assign(among(expected.status.events, 'later:0') ?? {}, {
      paused: false,
      next: '2026-06-01T12:40:00.000Z',
    });

    async function restored(more = {}) {
      const dir = folder({ 'clock.mjs': read('clock.mjs') });
      const store = kind === 'sqlite' ? join(dir, 'clock.db') : await server.database();
      if (kind === 'sqlite') copyFileSync(join(FIXTURE, 'clock.db'), store);
      else await query(store, read('postgres.sql'));
      const client = await remoteClient(ROOT, store, more);
      onTestFinished(client.end);
      return { dir, client, env: { CLOCKWORK_STORE: store, ...more } };
    }

    test('the commands and the client report all that the release did', async () => {
      const { dir, client, env } = await restored();
      const json = (...args) => report(dir, [...args, 'clock.mjs'], { env });
      expect(new Set(expected.history.map(({ outcome }) => outcome)).size).toBe(8);
      expect(await json('history')).toMatchObject(expected.history);
      expect(await json('status')).toMatchObject(expected.status);
      expect(await json('schedule', 'list')).toMatchObject(expected.schedules);

      expect(await client.call('history')).toMatchObject(expected.history);
      expect(await client.call('schedules.list')).toMatchObject(expected.schedules);
      const { events } = await client.call('status');
      // With no clock file, the client need not list a schedule that no clock has seen.
      for (const event of expected.status.events.filter(({ id }) => id !== 'unseen'))
        expect(among(events, event.id ?? event.job)).toMatchObject(event);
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

test('the released migration and its fixture are as they were', () => {
  const digests = {
    'src/store/migrations/002-changes.ts': '1b1ffb497c9ee5d3',
    'test/fixtures/store-v2/clock.db': '01004d0c12983bb3',
    'test/fixtures/store-v2/clock.mjs': 'd6303b0da8a69184',
    'test/fixtures/store-v2/postgres.sql': '7d7663fe0fef6db0',
    'test/fixtures/store-v2/expected-sqlite.json': 'e67508cd7da127d2',
    'test/fixtures/store-v2/expected-postgres.json': 'e95ac71971cc9260',
  };
  for (const [path, digest] of Object.entries(digests))
    expect(hash('sha256', readFileSync(join(ROOT, path))).slice(0, 16), path).toBe(digest);
});
