// Closing any descriptor of a file drops the process's POSIX locks on it, and an action may close one at any time.
import { execFileSync, spawnSync } from 'node:child_process';
import {
  chmodSync,
  chownSync,
  cpSync,
  existsSync,
  mkdirSync,
  readdirSync,
  statSync,
  symlinkSync,
} from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { emptyBatch } from '../../../src/store/lease.js';
import { openStore } from '../../../src/store/open.js';
import { clockFile, expectAccountedFor, moreNotes, notes } from '../../support/clock-files.js';
import { needs } from '../../support/machine.js';
import { BIN, clockwork, folder, launch, NODE, ROOT, report } from '../../support/process.js';
import { INITDB, startPostgres } from '../../support/servers/postgres.js';

const SQLITE3 = needs('sqlite3', 'sqlite3');
const SETPRIV = needs('setpriv', 'util-linux');
const EACH_SECOND = clockFile(`every('1s', 'a', (job, run) => note(run.id));`);
const copying = (copy) => `import * as fs from 'node:fs';
${clockFile(`every('1s', 'a', async (job, run) => { await ${copy}('.clockwork', 'backup', { recursive: true }); note(run.id); });`)}`;
const history = (dir) => report(dir, ['history', 'clock.mjs', '--limit=10000']);
const sqlite3 = (path, sql) => spawnSync(SQLITE3, [path, sql], { encoding: 'utf8' });

/** The binary of an install that lacks some packages. */
function installWithout(...names) {
  const dir = folder();
  for (const part of ['bin', 'dist', 'package.json'])
    cpSync(join(ROOT, part), join(dir, part), { recursive: true });
  mkdirSync(join(dir, 'node_modules'));
  for (const name of readdirSync(join(ROOT, 'node_modules'))) {
    if (!names.includes(name)) symlinkSync(join(ROOT, 'node_modules', name), join(dir, 'node_modules', name));
  }
  const bin = join(dir, 'bin/clockwork.js');
  return (cwd, args) => launch(NODE, ['--preserve-symlinks', bin, ...args], { cwd, env: { NODE_PATH: '' } });
}

describe.skipIf(!SQLITE3)('when the store’s files are copied by the process that has them open', () => {
  test.for(['fs.cpSync', 'fs.promises.cp'])(
    'by %s, the locks hold and no run happens twice',
    async (copy) => {
      const dir = folder({ 'clock.mjs': copying(copy) });
      const path = join(dir, '.clockwork/clock.db');
      const first = clockwork(dir, ['clock.mjs']);
      await moreNotes(dir);
      expect(sqlite3(path, `.backup ${join(dir, 'copy.db')}`).status).toBe(0);
      expect(existsSync(`${path}-wal`)).toBe(true);
      expect((await report(dir, ['status', 'clock.mjs'])).clock).toMatchObject({
        running: true,
        pid: first.pid,
      });
      expect((await clockwork(dir, ['clock.mjs']).ended).status).toBe(1);
      await moreNotes(dir, 2);
      await first.stop('SIGKILL');
      const second = clockwork(dir, ['clock.mjs']);
      await second.sees('Finished a');
      await second.stop();
      expectAccountedFor(notes(dir), await history(dir));
    },
  );

  test('without pause, by three processes that all write, no write is lost and no read is torn', async () => {
    const dir = folder({
      'writer.mjs': `import { readFile } from 'node:fs/promises';
        import { connect } from '${pathToFileURL(join(ROOT, 'dist/index.js'))}';
        const client = await connect('clock.db', { create: true });
        for (let reader = 0; reader < 60; reader++) (async () => { for (;;) await readFile('clock.db-shm'); })();
        for (let round = 0; round < 200; round++) {
          const ids = Array.from({ length: 20 }, (_, n) => [n, process.pid, round].join('-'));
          await client.schedules.set(ids.map((id) => ({ id, job: 'a', every: '1 hour' })));
          await client.schedules.list({ job: 'b' });
          await new Promise(setImmediate);
        }
        await client.close();
        process.exit();`,
    });
    const ended = await Promise.all([1, 2, 3].map(() => launch(NODE, ['writer.mjs'], { cwd: dir }).ended));
    expect(ended).toMatchObject(Array(3).fill({ status: 0, output: '' }));
    const { stdout } = sqlite3(
      join(dir, 'clock.db'),
      'PRAGMA integrity_check; SELECT count(*) FROM schedules',
    );
    expect(stdout).toBe('ok\n12000\n');
  });

  async function opened() {
    const dir = folder();
    const path = join(dir, 'state/clock.db');
    const store = await openStore(path, 'clock');
    onTestFinished(() => store.close());
    return { path, store, copy: () => cpSync(join(dir, 'state'), join(dir, 'backup'), { recursive: true }) };
  }

  test('in the middle of a write, other writers still wait for it', async () => {
    const { path, store, copy } = await opened();
    const write = () => sqlite3(path, `UPDATE clocks SET holder = holder`);
    const lease = await store.acquire({}, 5000);
    let commit: () => void;
    const committed = lease.commit(
      { ...emptyBatch(), removed: ['a'] },
      new Promise((resolve) => (commit = resolve)),
    );
    await expect.poll(() => store.db.db.inTransaction).toBe(true);
    copy();
    expect(write().stderr).toContain('database is locked');
    commit();
    await committed;
    expect(write().status).toBe(0);
  });

  test('in the middle of a read, its log is not checkpointed away', async () => {
    const { path, store, copy } = await opened();
    const isRefused = () => sqlite3(path, 'PRAGMA wal_checkpoint(TRUNCATE)').stdout.startsWith('1|');
    store.db.transactions.run('DEFERRED', () => {
      store.db.db.prepare('SELECT * FROM clocks').all();
      copy();
      expect(isRefused()).toBe(true);
    });
    expect(isRefused()).toBe(false);
  });
});

describe.skipIf(!SQLITE3)('at the moment when a writer swaps SQLite’s lock for its own', () => {
  const SET = (name) => `INSERT INTO clocks (name, term, holder) VALUES ('${name}', 1, '{}')`;

  /** Makes a write, with `meanwhile` called at that moment, and gives the names that the file has afterwards. */
  async function namesAfter(meanwhile) {
    const path = join(folder(), 'clock.db');
    const [store, other] = [await openStore(path, 'clock'), await openStore(path, 'clock')];
    await store.db.write([[SET('before')]]);
    const { locks } = store.db.transactions.guard;
    const { dropPosix } = locks;
    const spy = vi.spyOn(locks, 'dropPosix').mockImplementationOnce((...given) => {
      dropPosix(...given);
      meanwhile(path, other.db);
    });
    await store.db.write([[SET('ours')]]);
    spy.mockRestore();
    await Promise.all([store.close(), other.close()]);
    return sqlite3(path, 'PRAGMA integrity_check; SELECT name FROM clocks ORDER BY name').stdout;
  }

  test('what another program commits is kept', async () => {
    expect(await namesAfter((path) => sqlite3(path, SET('theirs')))).toBe('ok\nbefore\nours\ntheirs\n');
  });

  test('another writer of ours waits its turn', async () => {
    const names = await namesAfter((_, { transactions }) => {
      expect(transactions.guard.beginWrite(expect.unreachable)).toBe(false);
    });
    expect(names).toBe('ok\nbefore\nours\n');
  });
});

describe.runIf(process.getuid() === 0 && SETPRIV)('with files of another user’s', () => {
  /** Root without the right to pass over permissions is as any other user, but can still reach this checkout. */
  const AS_A_USER = ['--bounding-set=-dac_override,-chown', '--inh-caps=-all'];

  test.for(['clock.db-clock.lock', 'clock.db'])(
    'a clock that may not write to %s is refused',
    async (name) => {
      const dir = folder({ 'clock.mjs': EACH_SECOND });
      await clockwork(dir, ['once', 'clock.mjs']).ended;
      const path = join(dir, '.clockwork', name);
      chownSync(path, 4321, 4321);
      chmodSync(path, 0o644);
      const { status, stderr } = await launch(SETPRIV, [...AS_A_USER, NODE, BIN, 'clock.mjs'], { cwd: dir })
        .ended;
      expect([status, stderr]).toEqual([2, expect.stringContaining(`${path} belongs to the user 4321`)]);
      expect(stderr).toContain('chown');
      expect(notes(dir)).toHaveLength(1);
    },
  );

  test('a command under sudo leaves its lock file to the store’s owner', async () => {
    const dir = folder({ 'clock.mjs': EACH_SECOND });
    await clockwork(dir, ['pause', 'clock.mjs', 'a']).ended;
    chownSync(join(dir, '.clockwork/clock.db'), 4321, 4321);
    await clockwork(dir, ['once', 'clock.mjs']).ended;
    expect(statSync(join(dir, '.clockwork/clock.db-clock.lock')).uid).toBe(4321);
  });
});

test('without koffi, a clock still excludes others, and is fenced off if its lock file is deleted', async () => {
  const plain = installWithout('koffi');
  const dir = folder({ 'clock.mjs': EACH_SECOND });
  const first = plain(dir, ['clock.mjs']);
  await moreNotes(dir);
  expect(statSync(join(dir, '.clockwork/clock.db-clock.lock')).mode & 0o777).toBe(0o600);
  for (const start of [plain, clockwork]) expect((await start(dir, ['clock.mjs']).ended).status).toBe(1);
  execFileSync('rm', [join(dir, '.clockwork/clock.db-clock.lock')]);
  const second = clockwork(dir, ['clock.mjs']);
  await first.sees('Standing by');
  await second.sees('Finished a');
  await first.stop();
  await second.stop();
  expectAccountedFor(notes(dir), await history(dir));
});

test.for(['libsql', '@libsql'])(
  'without %s, SQLite is refused with the fix, and a clock on PostgreSQL runs',
  async (name) => {
    const bare = installWithout(name, 'koffi');
    const dir = folder({ 'clock.mjs': EACH_SECOND });
    const { status, stderr } = await bare(dir, ['clock.mjs']).ended;
    expect([status, stderr]).toEqual([
      2,
      expect.stringMatching(/clock\.db: .*libsql.*npm install --include=optional/),
    ]);
    expect(await bare(dir, ['clock.mjs', '--store', 'memory']).ended).toMatchObject({
      status: 2,
      stderr: expect.stringMatching(/in memory: .*libsql.*npm install --include=optional/),
    });
    if (!INITDB) return;
    const server = await startPostgres();
    onTestFinished(server.remove);
    await bare(dir, ['clock.mjs', '--store', await server.database()]).sees('Finished a');
  },
);
