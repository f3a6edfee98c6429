// `fanOut`, `save`, `previous` and `run.parts` outside the leader's thread, on PostgreSQL and in `clockwork/testing`.
import { join } from 'node:path';
import pg from 'pg';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { connect } from '../../src/client.js';
import { loadClock, simulateClock } from '../../src/testing.js';
import { clockFile, notes } from '../support/clock-files.js';
import { clockwork, folder } from '../support/process.js';
import { REDIS, startRedis } from '../support/servers/brokers.js';
import { INITDB, startPostgres } from '../support/servers/postgres.js';

/** The first attempt of each `parent` fails after it has saved and fanned out. Part 2 always fails. */
const SOURCE = clockFile(`import { after } from 'clockwork';
cron('0 0 1 1 *', 'parent', { retries: 1, backoff: '10ms' }, async (_job, run) => {
  run.fanOut('part', [0, 1, 2]);
  if (run.attempt === 1) {
    await run.save({ round: ((await run.previous())?.saved.round ?? 0) + 1 });
    throw new Error('once more');
  }
  note('round ' + run.saved.round);
});
job('part', async (_job, run) => {
  if (run.args === 2) run.fanOut('part', []);
  await run.save(run.args);
  note('part ' + run.args);
});
after('parent', 'close', () => note('close'));
after('parent', 'report', { always: true }, (_job, run) => note('report ' + Object.entries(run.parts).sort().join(' ')));`);

const REPORT = 'report failed,1 pending,0 succeeded,2 total,3';
const TWO_ROUNDS = ['part 0', 'part 0', 'part 1', 'part 1', REPORT, REPORT, 'round 1', 'round 2'];

let postgres: Awaited<ReturnType<typeof startPostgres>>;
beforeAll(async () => {
  postgres = INITDB && (await startPostgres());
});
afterAll(() => postgres?.remove());

async function clientOn(store) {
  const client = await connect(store, { create: true });
  onTestFinished(client.close);
  return client;
}

test.for([
  ['in an isolated child', { isolate: true }],
  ['on PostgreSQL', { onPostgres: true }],
  ['on a worker', { onPostgres: true, onWorker: true }],
  ["in a worker's isolated child", { onWorker: true, isolate: true }],
])('%s', async ([, { isolate, onPostgres, onWorker }], { skip }) => {
  skip(Boolean((onPostgres && !INITDB) || (onWorker && !REDIS)));
  const redis = onWorker && (await startRedis());
  onTestFinished(() => redis?.remove());
  const store = onPostgres ? await postgres.database() : join(folder(), 'clock.db');
  const settings = { store, isolate, workers: redis && `redis://127.0.0.1:${redis.port}` };
  const dir = folder({ 'clock.mjs': `configure(${JSON.stringify(settings)});\n${SOURCE}` });
  await clockwork(dir, ['clock.mjs']).sees('new state');
  if (onWorker) await clockwork(dir, ['work', 'clock.mjs']).sees(/Starting (a )?worker/);
  const client = await clientOn(store);
  for (const round of [1, 2]) {
    expect(await client.trigger('parent')).toMatchObject({
      outcome: 'succeeded',
      attempt: 2,
      saved: { round },
    });
    await expect.poll(() => notes(dir).length).toBe(4 * round);
  }
  expect(notes(dir).sort()).toEqual(TWO_ROUNDS);
  const parts = (await client.history({ job: 'part' })).map(
    ({ saved, error }) => saved ?? error.split('.')[0],
  );
  expect(parts.sort()).toEqual([0, 0, 1, 1, ...Array(2).fill('UsageError: A part cannot have parts')]);
});

describe('in clockwork/testing', () => {
  const YEARS = { from: '2030-01-01', to: '2031-06-01' };
  const load = async (how, options) => {
    const dir = folder({ 'clock.mjs': SOURCE });
    return [dir, await how(join(dir, 'clock.mjs'), options)];
  };

  test('simulateClock', async () => {
    const [dir, clock] = await load(simulateClock, { from: '2029-12-31' });
    const runs = await clock.until(YEARS.to);
    expect(runs.filter(({ job }) => job === 'close')).toMatchObject(Array(2).fill({ outcome: 'skipped' }));
    expect(notes(dir).sort()).toEqual(TWO_ROUNDS);
  });

  test.each([
    [undefined, ['parent', 'part', 'part', 'part', 'close', 'report']],
    ['report', ['report']],
    ['parent', ['parent']],
  ])('loadClock, for the job %s', async (job, jobs) => {
    const [dir, clock] = await load(loadClock);
    expect((await clock.run({ ...YEARS, job })).map((run) => run.job)).toEqual([...jobs, ...jobs]);
    expect(notes(dir).sort()).toEqual(TWO_ROUNDS.filter((note) => job !== 'parent' || note !== REPORT));
  });
});

test.skipIf(!INITDB)("enqueue and maxWait are part of the application's transaction", async () => {
  // With one connection, a query outside the transaction would wait for ever.
  const store = await postgres.database();
  const pool = new pg.Pool({ connectionString: store, max: 1 });
  onTestFinished(() => pool.end());
  const client = await clientOn(pool);
  const debounce = (db, maxWait, wait) =>
    client.schedules.set({ id: 'x', job: 'a', in: wait, maxWait, args: wait }, { db });
  async function transaction(end, work) {
    const db = await pool.connect();
    await db.query('BEGIN ISOLATION LEVEL REPEATABLE READ');
    const result = await work(db);
    await db.query(end).finally(() => db.release());
    return result;
  }
  await transaction('ROLLBACK', (db) =>
    client.enqueue('a', 'undone', { db }).then(() => debounce(db, '1h', '1m')),
  );
  expect(await client.schedules.list()).toEqual([]);

  await transaction('COMMIT', (db) => debounce(db, '1h', '2h'));
  const { next } = await client.schedules.get('x');
  await transaction('COMMIT', (db) => debounce(db, '1h', '3h'));
  expect(await client.schedules.get('x')).toMatchObject({ next, args: '3h' });
  expect(Date.parse(next)).toBeLessThanOrEqual(Date.now() + 3_600_000);

  const dir = folder({ 'clock.mjs': clockFile(`job('a', (_job, run) => note(run.args));`) });
  await clockwork(dir, ['clock.mjs', '--store', store]).sees('new state');
  await transaction('COMMIT', (db) =>
    client.enqueue('a', 'kept', { db }).then(() => debounce(db, '1s', '4h')),
  );
  await expect.poll(() => notes(dir).sort()).toEqual(['4h', 'kept']);
});
