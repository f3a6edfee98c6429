// An erased customer leaves no byte in the store, whatever state their runs were in.
import { execFileSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import pg from 'pg';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { connect } from '../../src/api/client.js';
import { application } from '../support/application.js';
import { folder } from '../support/process.js';
import { pgTool } from '../support/released-stores.js';
import { INITDB, startPostgres } from '../support/servers/postgres.js';
import { siteOf } from '../support/web/site.js';

const FILE = `import { after } from 'clockwork';
const tell = (run) => { run.log.info(JSON.stringify(run.args)); return run.save(run.args); };
const fail = async (job, run) => { await tell(run); throw new Error('no luck for ' + run.args.name); };
job('good', (job, run) => tell(run));
job('bad', fail);
job('retrying', { retries: 1, backoff: '1h' }, fail);
job('held', () => {});
job('going', async (job, run) => { await tell(run); await gate(run).catch(() => fail(job, run)).finally(() => note('ended ' + run.args.name)); });
job('fans', (job, run) => run.fanOut('bad', [run.args]));
after('good', 'follows', fail);
on('alert', () => { note('alert'); throw new Error('not now'); });`;
const JOBS = ['good', 'bad', 'retrying', 'held', 'going', 'fans'];

let server: Awaited<ReturnType<typeof startPostgres>>;
beforeAll(async () => {
  server = INITDB && (await startPostgres());
});
afterAll(() => server?.remove());

const STORES = {
  async SQLite() {
    const dir = folder();
    // Through another process, since to close a file of SQLite's would give up this one's locks on it.
    const bytes = () =>
      execFileSync('cat', readdirSync(dir), { cwd: dir, encoding: 'latin1', maxBuffer: 2 ** 28 });
    return { place: join(dir, 'clock.db'), bytes };
  },
  async PostgreSQL() {
    const place = await server.database();
    return { place, bytes: () => pgTool('pg_dump', [place]) };
  },
};

async function withCustomers(kind) {
  const { place, bytes } = await STORES[kind]();
  const site = siteOf(FILE, { CLOCKWORK_STORE: place });
  const clock = site.start('clock.mjs');
  await clock.sees('Nothing is scheduled');
  const client = await connect(place);
  onTestFinished(client.close);
  await client.pause('held');
  for (const name of ['FORGOTTEN', 'REMEMBERED']) {
    const args = { name };
    await client.schedules.set([
      ...JOBS.map((job) => ({ id: `${name}:${job}`, job, at: new Date(), args })),
      { id: `${name}:often`, job: 'good', every: '1s', args },
      { id: `${name}:later`, job: 'good', in: '1 day', args },
      { id: `${name}:boot`, job: 'good', cron: '@reboot', args },
      { id: `${name}:removed`, job: 'bad', at: new Date(), args },
    ]);
    await client.pause(`${name}:later`);
    await expect
      .poll(async () => (await client.schedules.get(`${name}:removed`)).last?.outcome)
      .toBe('failed');
    await client.schedules.remove(`${name}:removed`);
  }
  await expect.poll(() => site.notes('alert').length).toBeGreaterThan(0);
  await expect.poll(async () => (await client.history({ job: 'bad', failed: true })).length).toBe(6);
  expect(bytes()).toContain('no luck for FORGOTTEN');
  return { ...site, place, bytes, clock, client };
}

describe.each(INITDB ? Object.keys(STORES) : ['SQLite'])('on %s', (kind) => {
  test.each(['running', 'stopped'])('with the clock %s', async (state) => {
    const site = await withCustomers(kind);
    if (state === 'stopped') await site.clock.stop('SIGKILL');
    if (state === 'stopped')
      await site.client.schedules.set({ id: 'FORGOTTEN:later', job: 'good', in: '2 days' });
    const erased = await site.json('erase', '--prefix=FORGOTTEN:');
    expect([erased.schedules, erased.runs >= 10]).toEqual([9, true]);
    if (state === 'running') await expect.poll(() => site.notes('ended')).toEqual(['ended FORGOTTEN']);
    // What a clock writes next must not bring any of it back.
    const clock = state === 'running' ? site.clock : site.start('clock.mjs');
    expect(site.bytes()).not.toContain('FORGOTTEN');
    const count = async () => (await site.client.history({ schedule: 'REMEMBERED:often' })).length;
    const before = await count();
    await expect.poll(count).toBeGreaterThan(before + 1);
    await clock.stop('SIGKILL');
    expect(site.bytes()).not.toContain('FORGOTTEN');
    expect([
      site.bytes().includes('no luck for REMEMBERED'),
      (await site.client.schedules.list()).length,
    ]).toEqual([true, 9]);
  });
});

test.skipIf(!INITDB)("an erasure in an application's transaction stands or falls with it", async () => {
  const site = await withCustomers('PostgreSQL');
  const db = new pg.Client(site.place);
  await db.connect();
  onTestFinished(() => db.end());
  for (const end of ['ROLLBACK', 'COMMIT']) {
    await db.query('BEGIN');
    expect(await site.client.erase({ prefix: 'FORGOTTEN:' }, { db })).toMatchObject({ schedules: 9 });
    await db.query(end);
  }
  await expect.poll(site.bytes).not.toContain('FORGOTTEN');
});

test.each([{}, { prefix: undefined }, { prefix: '' }, { id: 'a', prefix: undefined }, { job: 'a' }])(
  'erase(%o) is refused',
  async (filter) => {
    const { client } = await application(() => {});
    await expect(client.erase(filter)).rejects.toMatchObject({ name: 'UsageError' });
  },
);

test("a job's own keep prunes even its failed one-offs, and no other job's", async () => {
  const fail = () => Promise.reject(new Error('no'));
  const app = await application((file) => {
    file.job('brief', { keep: { for: '1h' } }, fail);
    file.job('usual', fail);
  });
  for (const job of ['brief', 'usual']) await app.due(job, 1);
  await app.time.pass('2s');
  await app.restartAt('2027-01-05T12:00:00Z');
  await app.time.pass('11m');
  expect([await app.client.schedules.list(), await app.client.history()]).toMatchObject([
    [{ job: 'usual' }],
    [{ job: 'usual' }],
  ]);
});
