// `clockwork migrate`, and the commands that must not do what it does.
import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import pg from 'pg';
import { describe, expect, onTestFinished, test } from 'vitest';
import { connect } from '../../../src/index.js';
import { FORMAT } from '../../../src/store/migrations/index.js';
import { clockFile, notes } from '../../support/clock-files.js';
import { clockwork, folder } from '../../support/process.js';
import { contentsOf, KINDS, pgTool, psql, releasedStores } from '../../support/released-stores.js';
import { INITDB, query } from '../../support/servers/postgres.js';

const stores = releasedStores();
const CLOCK = clockFile(
  `every('1 week', 'weekly', () => note('weekly')); job('report', () => note('report'));`,
);
const failure = (status, text) => ({ status, output: expect.stringMatching(text) });

/** Runs a command on `store`, with the clock file above unless `dir` has another. */
const on = (store, dir = folder({ 'clock.mjs': CLOCK })) =>
  Object.assign((...args) => clockwork(dir, [...args, '--store', store]).ended, { dir });

/** Sets a schedule and runs a clock, which between them use every kind of right. */
async function expectToWork(store) {
  const run = on(store);
  const once = async () => expect(await run('once', 'clock.mjs', '--name=own')).toMatchObject({ status: 0 });
  await once();
  const client = await connect(store, { name: 'own' });
  await client.schedules.set({ id: 'new', job: 'report', every: '1 week' }).finally(client.close);
  await once();
  expect(notes(run.dir)).toEqual(['weekly', 'report']);
}

describe.each(KINDS)('on %s', (kind) => {
  const empty = () => (kind === 'sqlite' ? join(folder(), 'clock.db') : stores.server.database());

  test('it makes a store, and loads no clock file when it is given one', async () => {
    const store = await empty();
    const run = on(store, folder({ 'clock.mjs': `throw new Error('loaded');` }));
    expect(await run('migrate', '--check')).toMatchObject(failure(1, 'has not been made'));
    expect(await run('migrate')).toMatchObject({ status: 0, output: 'Made the store.\n' });
    for (const flags of [['--check'], []])
      expect(await run('migrate', ...flags)).toMatchObject({
        status: 0,
        output: 'The store is up to date.\n',
      });
    await expectToWork(store);
  });

  test.each([1, 2, 3])('it upgrades format %i, which --check, plan and check leave alone', async (format) => {
    const { store, run } = await stores.restore(`store-v${format}`, kind);
    const before = contentsOf(store);
    expect(await run('migrate', '--check')).toMatchObject(failure(1, `has format ${format}`));
    expect(await run('plan')).toMatchObject(failure(2, 'Run "clockwork migrate" first'));
    expect((await run('check')).status).toBe(0);
    expect(contentsOf(store)).toBe(before);

    const all = await Promise.all([run('migrate'), run('migrate'), run('status')]);
    expect(all).toMatchObject([{ status: 0 }, { status: 0 }, { status: 0 }]);
    const after = contentsOf(store);
    for (const args of [['migrate', '--check'], ['plan']]) expect((await run(...args)).status).toBe(0);
    expect(contentsOf(store)).toBe(after);
  });

  test('no report makes a store', async () => {
    const store = await empty();
    const run = on(store);
    if (kind === 'sqlite') writeFileSync(store, '');
    const contents = () => (kind === 'sqlite' ? readFileSync(store, 'latin1') : contentsOf(store));
    const before = contents();
    for (const command of ['plan', 'check', 'next', 'status', 'history', 'schedule list', 'stop'])
      expect(await run(...command.split(' '), 'clock.mjs'), command).toMatchObject({ status: 0 });
    for (const args of [['status'], ['history'], ['schedule', 'list'], ['migrate', '--check']])
      await run(...args);
    expect(contents()).toBe(before);
  });

  test('a store of a newer release is refused, and left as it is', async () => {
    const store = await empty();
    const run = on(store);
    await run('migrate');
    if (kind === 'postgres') await query(store, 'INSERT INTO clockwork.migrations VALUES ($1)', [FORMAT + 1]);
    else writeFileSync(store, readFileSync(store).fill(FORMAT + 1, 63, 64));
    for (const args of [['migrate'], ['migrate', '--check'], ['clock.mjs']])
      expect(await run(...args)).toMatchObject(failure(2, 'from a newer release'));
    await expect(connect(store)).rejects.toThrow('from a newer release');
  });
});

test('it finds the default store by the clock file, and says what it cannot do', async () => {
  const dir = folder({ 'clock.mjs': CLOCK });
  const run = (...args) => clockwork(dir, ['migrate', ...args]).ended;
  expect((await run('--check')).status).toBe(1);
  expect(await run('--sql')).toMatchObject(failure(2, 'are for PostgreSQL'));
  expect(await run('--check', '--grant=app')).toMatchObject(failure(2, 'by itself'));
  expect(await run('--store=memory')).toMatchObject(failure(2, 'made at each start'));
  expect(readdirSync(dir)).toEqual(['clock.mjs']);
  expect((await run()).status).toBe(0);
  expect(existsSync(join(dir, '.clockwork/clock.db'))).toBe(true);
});

describe.skipIf(!INITDB)('on PostgreSQL', () => {
  let roles = 0;
  /** A new role, and the URL by which it reaches the database of `url`. */
  async function roleFor(url) {
    const role = `App-${++roles}`;
    await stores.server.admin(`CREATE ROLE "${role}" LOGIN`);
    return [role, url.replace(/\/\/.*@/, `//${role}@`)];
  }
  const schemaOf = (url) => pgTool('pg_dump', ['--schema-only', url]).replace(/^\\(un)?restrict .*/gm, '');

  test.each([0, 1, 3])(
    '--sql from format %i changes nothing, and psql makes of it what migrate would',
    async (format) => {
      const made = async () =>
        format === 0
          ? stores.server.database()
          : (await stores.restore(`store-v${format}`, 'postgres')).store;
      const [store, other] = [await made(), await made()];
      const [role, asRole] = await roleFor(store);
      const before = contentsOf(store);
      const { stdout } = await on(store)('migrate', '--sql', '--grant', role);
      expect(contentsOf(store)).toBe(before);
      psql(store, stdout);
      expect(await on(other)('migrate', '--grant', role)).toMatchObject({ status: 0 });
      expect(schemaOf(store)).toBe(schemaOf(other));
      expect((await on(store)('migrate', '--sql')).stdout).toBe('-- The store is up to date.\n');
      expect(() => psql(store, stdout)).toThrow('ERROR');
      await expectToWork(asRole);
    },
  );

  test('the SQL is refused while an older process is alive', async () => {
    const { store, run } = await stores.restore('store-v3', 'postgres');
    await query(store, 'UPDATE clockwork.processes SET expires = 9e15');
    const { stdout } = await run('migrate', '--sql');
    expect(() => psql(store, stdout)).toThrow('an older release of clockwork is using the store');
  });

  test('a role that does not own the tables is told who is to migrate, and keeps its rights', async () => {
    const { store, run } = await stores.restore('store-v1', 'postgres', {
      url: await stores.server.tenant(),
    });
    const [[role, asRole], [reader, asReader]] = [await roleFor(store), await roleFor(store)];
    await query(
      store,
      `GRANT USAGE ON SCHEMA clockwork TO "${role}", "${reader}"; GRANT SELECT ON clockwork.schedules TO "${reader}";
      GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA clockwork TO "${role}"`,
    );
    const step = /does not own its tables\. Run "clockwork migrate" as their owner, tenant\d+\./;
    await expect(connect(asRole)).rejects.toThrow(step);
    for (const command of ['run', 'migrate', 'status']) {
      const ended = await on(asRole)(command, 'clock.mjs');
      expect(ended).toMatchObject(failure(2, step));
      expect(ended.output).not.toContain('GRANT');
    }
    expect((await run('migrate')).status).toBe(0);
    await expectToWork(asRole);
    await query(asReader, 'SELECT FROM clockwork.schedules');
    await expect(query(asReader, 'SELECT FROM clockwork.runs')).rejects.toThrow('permission denied');
  });

  test('when an administrator migrates, the new tables belong to the owner of the old ones', async () => {
    const { store } = await stores.restore('store-v1', 'postgres', { url: await stores.server.tenant() });
    expect((await on(store.replace(/\/\/.*@/, '//postgres@'))('migrate')).status).toBe(0);
    const others = `SELECT name FROM (SELECT relname, relnamespace, relowner FROM pg_class UNION SELECT proname, pronamespace, proowner FROM pg_proc)
      AS made (name, schema, owner) WHERE schema = 'clockwork'::regnamespace AND owner <> current_user::regrole`;
    expect(await query(store, others)).toEqual([]);
    await expectToWork(store);
  });

  test('--grant does not claim to have done what it could not', async () => {
    const store = await stores.server.database();
    const [[role, asRole], [other]] = [await roleFor(store), await roleFor(store)];
    await on(store)('migrate', '--grant', role);
    expect(await on(asRole)('migrate', '--grant', other)).toMatchObject(failure(2, 'may not grant'));
    expect(await on(store)('migrate', '--grant', 'nobody')).toMatchObject(
      failure(2, '"nobody" does not exist'),
    );
  });

  test('an owner that may no longer create tables is told what to run, and that is enough', async () => {
    const admin = await stores.server.database();
    const { store } = await stores.restore('store-v1', 'postgres', { url: admin });
    const [role, asRole] = await roleFor(store);
    const tables = await query(store, `SELECT tablename FROM pg_tables WHERE schemaname = 'clockwork'`);
    for (const { tablename } of tables)
      await query(store, `ALTER TABLE clockwork.${tablename} OWNER TO "${role}"`);
    await query(store, `GRANT USAGE ON SCHEMA clockwork TO "${role}"`);
    await query(store, /run: (.*;)/.exec((await on(asRole)('migrate')).stderr)[1]);
    expect((await on(asRole)('migrate')).status).toBe(0);
  });

  test('behind the locks of pg_dump it names their holder, and lets other queries by', async () => {
    const { dir, store, start, run } = await stores.restore('store-v3', 'postgres');
    const dump = new pg.Client({ connectionString: store, application_name: 'pg_dump' });
    await dump.connect();
    onTestFinished(() => dump.end());
    const { rows } = await dump.query(`SELECT tablename FROM pg_tables WHERE schemaname = 'clockwork'`);
    const tables = rows.map(({ tablename }) => `clockwork.${tablename}`);
    await dump.query(
      `BEGIN ISOLATION LEVEL REPEATABLE READ, READ ONLY; LOCK TABLE ${tables} IN ACCESS SHARE MODE`,
    );
    const holder = `its tables are locked by pg_dump (server pid ${dump.processID}, role postgres)`;

    const [clock, migrate] = [start('clock.mjs'), start('migrate')];
    for (const waiting of [clock, migrate]) await waiting.sees(`Waiting to upgrade the store: ${holder}`);
    const refused = run('status');
    let isOver = false;
    void refused.then(() => {
      isOver = true;
    });
    // The server itself fails a query that waits a second for a lock.
    const reads = tables.map((table) => `SELECT FROM ${table}`).join(';');
    while (!isOver)
      await query(store, `SET lock_timeout = '1s'; ${reads}; UPDATE clockwork.pauses SET resumed = resumed`);
    expect(await refused).toMatchObject(failure(2, /locked by pg_dump.*Try again when that has ended/));
    expect(notes(dir)).toEqual([]);

    await dump.query('COMMIT');
    expect((await migrate.ended).status).toBe(0);
    await clock.sees('Finished latest');
  });

  test.each(['the present format', 'format 3'])(
    'a test database with %s and no rows is an empty store',
    async (format) => {
      const { store, run } = await stores.restore('store-v3', 'postgres');
      if (format !== 'format 3') await run('migrate');
      const copy = await stores.server.database();
      psql(copy, schemaOf(store));
      const tables = await query(store, `SELECT tablename FROM pg_tables WHERE schemaname = 'clockwork'`);
      await query(store, `TRUNCATE ${tables.map(({ tablename }) => `clockwork.${tablename}`)}`);
      for (const url of [copy, store]) {
        await expectToWork(url);
        expect((await on(url)('migrate', '--check')).status).toBe(0);
      }
    },
  );

  test('a set or a remove of a 0.3 client, which accepts format 4, is heeded or fails', async () => {
    const store = await stores.server.database();
    const run = on(store);
    await run('schedule', 'add', 'clock.mjs', 'report', '--id=removed', '--in=1s');
    const worked = (sql) =>
      query(store, `SET search_path = clockwork; ${sql}`).then(
        () => 1,
        () => 0,
      );
    // That client's statements, with their values written in.
    const NEXT = `coalesce((SELECT revision FROM revisions WHERE clock = 'clock'), 0) + 1`;
    const TELL = `INSERT INTO revisions (clock, revision) VALUES ('clock', 1) ON CONFLICT (clock) DO UPDATE SET revision = revisions.revision + 1`;
    const set = await worked(`INSERT INTO schedules (clock, revision, id, job, definition, changed, guess)
      VALUES ('clock', ${NEXT}, 'set', 'report', '{"every":"1 week"}', ${Date.now()}, ${Date.now()}); ${TELL}`);
    const removed =
      await worked(`UPDATE schedules SET definition = NULL, revision = ${NEXT}, guess = 0, changed = ${Date.now()}
      WHERE clock = 'clock' AND id = 'removed'; ${TELL}`);
    await expect
      .poll(() => run('once', 'clock.mjs').then(() => notes(run.dir).length))
      .toBeGreaterThanOrEqual(2 + set - removed);
    const { stdout } = await run('history', 'clock.mjs', 'report', '--json');
    expect(
      JSON.parse(stdout)
        .map(({ schedule }) => schedule)
        .sort(),
    ).toEqual([!removed && 'removed', set && 'set'].filter(Boolean));
  });
});
