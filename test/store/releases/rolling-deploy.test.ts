// Release 0.2 and this build, running together on one store. A release refuses to open a store of a later format, so
// each of its processes is started before a clock of this build leads.
import { mkdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import Sqlite from 'libsql';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { BOSS_PACKAGE } from '../../actions/queues/kinds.js';
import { expectAccountedFor } from '../../support/clock-files.js';
import { ROOT } from '../../support/process.js';
import { buildOf } from '../../support/release.js';
import { remoteClient } from '../../support/remote-client.js';
import { REDIS, startRedis } from '../../support/servers/brokers.js';
import { INITDB, startPostgres } from '../../support/servers/postgres.js';
import { siteOf } from '../../support/web/site.js';

const FILE = `const noted = (action = () => {}) => (job, run) => {
    note(JSON.stringify({ job, id: run.id, attempt: run.attempt, args: run.args, pid: process.pid }));
    return action(run);
  };
  every('1s', 'fast', { catchUp: 'all', overlap: 'allow' }, noted());
  every('1 week', 'weekly', noted());
  job('report', noted());
  job('long', noted(gate));
  job('flaky', { retries: 10 }, noted((run) => {
    if (run.args.failsIn.includes(process.pid)) throw new Error('not here');
  }));`;
const PAST = '2020-01-01 00:00';

let server: Awaited<ReturnType<typeof startPostgres>>;
let builds: Record<string, ReturnType<typeof buildOf>>;
beforeAll(async () => {
  builds = { old: buildOf('0.2'), new: buildOf('now') };
  server = INITDB && (await startPostgres());
});
afterAll(() => server?.remove());

async function deployment(kind, env = {}) {
  const site = siteOf(FILE, env);
  const store = kind === 'SQLite' ? join(site.dir, 'clock.db') : await server.database();
  env.CLOCKWORK_STORE = store;
  mkdirSync(join(site.dir, 'node_modules'));
  symlinkSync(join(ROOT, 'node_modules', BOSS_PACKAGE), join(site.dir, 'node_modules/pg-boss'));
  const attempts = (name) =>
    site
      .notes()
      .map((line) => JSON.parse(line))
      .filter(({ job }) => job === name);
  const start = (build, ...args) => builds[build].clockwork(site.dir, args, { env });
  async function started(pattern, build, ...args) {
    const child = start(build, ...args);
    await child.sees(pattern);
    return child;
  }
  return {
    ...site,
    attempts,
    leader: (build) => started('Starting with new state', build, 'clock.mjs'),
    standby: (build) => started('Standing by', build, 'clock.mjs', '--standby'),
    worker: (build) => start(build, 'work', 'clock.mjs'),
    async client(build) {
      const client = await remoteClient(builds[build].root, store);
      onTestFinished(client.end);
      return client;
    },
    /** Waits until this process has begun an attempt of the job. */
    runsIn: ({ pid }, job = 'fast') => expect.poll(() => attempts(job).map((one) => one.pid)).toContain(pid),
    /** Keeps a standby from taking over, until it is sent SIGCONT. On SQLite it must not be stopped in mid-write. */
    async freeze({ child, pid }) {
      const db = kind === 'SQLite' ? new Sqlite(store, { timeout: 30_000 }) : undefined;
      db?.exec('BEGIN IMMEDIATE');
      child.kill('SIGSTOP');
      await expect.poll(() => readFileSync(`/proc/${pid}/stat`, 'utf8')).toMatch(/\) T /);
      db?.exec('ROLLBACK');
      db?.close();
    },
    async expectNoneDoubledOrLost() {
      const history = await site.history('fast');
      expectAccountedFor(
        attempts('fast').map(({ id }) => id),
        history,
      );
      // The last clock may have left its latest runs for the next one.
      const over = history.slice(history.findIndex(({ outcome }) => outcome !== 'pending'));
      expect(over.filter(({ outcome }) => outcome !== 'succeeded')).toEqual([]);
      expect(attempts('weekly')).toHaveLength(1);
    },
  };
}

async function stop(...processes) {
  for (const one of processes) {
    const { status, output } = await one.stop();
    expect(status, output).toBe(0);
  }
}

describe.each(['SQLite', ...(INITDB ? ['PostgreSQL'] : [])])('on %s', (kind) => {
  test('the lead passes from the release to this build and back, with runs going and waiting to retry', async () => {
    const site = await deployment(kind);
    const first = await site.leader('old');
    const [last, client] = await Promise.all([site.standby('old'), site.client('old')]);
    const next = await site.standby('new');
    await client.call('schedules.set', [
      { id: 'long:1', job: 'long', at: PAST },
      { id: 'flaky:1', job: 'flaky', at: PAST, args: { failsIn: [first.pid, next.pid] } },
    ]);
    await site.runsIn(first, 'long');
    await site.runsIn(first, 'flaky');

    await site.freeze(last);
    first.child.kill('SIGTERM');
    await site.runsIn(next);
    last.child.kill('SIGCONT');
    await client.call('schedules.set', { id: 'long:2', job: 'long', at: PAST });
    await site.runsIn(next, 'long');
    await site.runsIn(next, 'flaky');

    next.child.kill('SIGTERM');
    await site.runsIn(last);
    site.open();
    expect([(await first.ended).status, (await next.ended).status]).toEqual([0, 0]);
    await site.shows('flaky', { outcome: 'succeeded' });
    await stop(last);

    await site.expectNoneDoubledOrLost();
    expect(site.attempts('long').map(({ pid }) => pid)).toEqual([first.pid, next.pid]);
    expect(await site.history('long')).toMatchObject(Array(2).fill({ outcome: 'succeeded', attempt: 1 }));
    const tries = site.attempts('flaky');
    expect(tries).toMatchObject(tries.map((_, index) => ({ id: tries[0].id, attempt: index + 1 })));
    expect(await site.history('flaky')).toMatchObject([{ attempt: tries.length }]);
  });

  test("each build's client steers the other's clock", async () => {
    const site = await deployment(kind);
    const old = await site.leader('old');
    const [oldClient, newClient, next] = await Promise.all([
      site.client('old'),
      site.client('new'),
      site.standby('new'),
    ]);

    /** Has one client set, move, remove, pause and trigger, and both read it back. Gives what should have run. */
    async function steer({ call }, other, clock, name) {
      const schedule = (id, when) => ({ id: `${name}:${id}`, job: 'report', args: `${name}:${id}`, ...when });
      const ran = (id) => site.attempts('report').filter(({ args }) => args === `${name}:${id}`);
      const later = { at: '2099-01-01 00:00' };
      await call('schedules.set', [
        schedule('once', { at: PAST }),
        schedule('daily', { every: '1 day' }),
        schedule('moved', later),
        schedule('removed', later),
      ]);
      await expect.poll(() => [...ran('once'), ...ran('daily')]).toHaveLength(2);
      await call('schedules.set', [schedule('once', { at: PAST }), schedule('moved', { at: PAST })]);
      expect(await call('schedules.remove', `${name}:removed`)).toBe(true);
      await call('pause', `${name}:daily`);
      await expect.poll(() => ran('moved')).toHaveLength(1);
      const args = `${name}:triggered`;
      expect(await call('trigger', 'report', { args })).toMatchObject({ outcome: 'succeeded', args });

      for (const reader of [{ call }, other]) {
        const own = (list) =>
          list.filter(({ id }) => id?.startsWith(name)).sort((a, b) => a.id.localeCompare(b.id));
        const kept = ['daily', 'moved', 'once'].map((id) => ({ id: `${name}:${id}` }));
        expect(own(await reader.call('schedules.list'))).toMatchObject(kept);
        const { clock: holder, events } = await reader.call('status');
        expect(holder.pid).toBe(clock.pid);
        expect(own(events)).toMatchObject(kept.map((one, index) => ({ ...one, paused: index === 0 })));
      }
      return ['daily', 'moved', 'once', 'triggered'].map((id) => `${name}:${id} ${clock.pid}`);
    }

    const wanted = await steer(newClient, oldClient, old, 'new');
    await stop(old);
    await site.runsIn(next);
    wanted.push(...(await steer(oldClient, newClient, next, 'old')));
    await stop(next);
    expect(
      site
        .attempts('report')
        .map(({ args, pid }) => `${args} ${pid}`)
        .sort(),
    ).toEqual(wanted);
    await site.expectNoneDoubledOrLost();
  });
});

const WITH_WORKERS = [
  ...(REDIS ? [['SQLite', 'BullMQ']] : []),
  ...(REDIS && INITDB ? [['PostgreSQL', 'BullMQ']] : []),
  ...(INITDB ? [['PostgreSQL', 'pg-boss']] : []),
];

test.each(WITH_WORKERS)(
  "on %s with %s, each build's worker serves the other's clock",
  async (kind, broker) => {
    const redis = broker === 'BullMQ' ? await startRedis() : undefined;
    onTestFinished(() => redis?.remove());
    const site = await deployment(kind, {
      CLOCKWORK_WORKERS: redis ? `redis://127.0.0.1:${redis.port}` : await server.database(),
    });
    const old = await site.leader('old');
    const newWorker = site.worker('new');
    const [next, client] = await Promise.all([site.standby('new'), site.client('old')]);
    await client.call('schedules.set', { id: 'long:1', job: 'long', at: PAST, args: { n: 1 } });
    await site.runsIn(newWorker);
    await site.runsIn(newWorker, 'long');

    // The new worker takes no more, but has a run going while the lead changes.
    const oldWorker = site.worker('old');
    newWorker.child.kill('SIGTERM');
    await site.runsIn(oldWorker);
    await stop(old);
    await expect.poll(async () => (await client.call('status')).clock.pid).toBe(next.pid);
    await client.call('schedules.set', { id: 'long:2', job: 'long', at: PAST, args: { n: 2 } });
    await site.runsIn(oldWorker, 'long');
    site.open();
    expect(await client.call('trigger', 'report', { args: { n: 3 } })).toMatchObject({
      outcome: 'succeeded',
    });
    await site.shows('long', ...Array(2).fill({ outcome: 'succeeded', attempt: 1 }));
    expect((await newWorker.ended).status).toBe(0);
    await stop(next, oldWorker);

    expect([...site.attempts('long'), ...site.attempts('report')]).toMatchObject([
      { pid: newWorker.pid, args: { n: 1 } },
      { pid: oldWorker.pid, args: { n: 2 } },
      { pid: oldWorker.pid, args: { n: 3 } },
    ]);
    await site.expectNoneDoubledOrLost();
  },
);
