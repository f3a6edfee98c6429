// Limits at scale: turns between customers, a rate through a failover, and a cancel.
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect } from '../../dist/index.js';
import { REDIS, startRedis } from '../../test/support/servers/brokers.ts';
import { query } from '../../test/support/servers/postgres.ts';
import {
  BIN,
  duration,
  end,
  heading,
  median,
  node,
  row,
  scratch,
  setMany,
  target,
  whole,
} from '../support.js';

/** A folder with a clock file whose actions can call `note`. */
async function site(source, given, env) {
  const cwd = scratch();
  const [store, path] = [given ?? join(cwd, 'clock.db'), join(cwd, 'notes')];
  writeFileSync(
    join(cwd, 'clock.mjs'),
    `import { appendFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
const note = (what, due) => appendFileSync('notes', JSON.stringify({ what, due, at: Date.now() }) + '\\n');
${source}`,
  );
  const client = await connect(store, { create: true });
  const notes = (what) =>
    (existsSync(path) ? readFileSync(path, 'utf8').split('\n').slice(0, -1) : [])
      .map((line) => JSON.parse(line))
      .filter((note) => note.what === what);
  return {
    client,
    notes,
    launch: (command = 'run') =>
      node([BIN, command, 'clock.mjs', '--store', store, '--log-level', 'fatal'], {
        cwd,
        env,
        stdio: 'inherit',
      }),
    async noted(what, count = 1) {
      while (notes(what).length < count) await sleep(50);
      return notes(what)[count - 1];
    },
    flood(count) {
      const at = new Date();
      return setMany(client, count, (n) => ({ id: `big:${n}`, job: 'work', at, args: { account: 'big' } }));
    },
  };
}

function cpuOf(pid) {
  const fields = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ')[1].split(' ');
  return 10 * (Number(fields[11]) + Number(fields[12]));
}

/** Resolves once the process has used under a tenth of a core for three seconds. */
async function settled({ pid }) {
  for (let before = -Infinity; cpuOf(pid) - before > 300; await sleep(3000)) before = cpuOf(pid);
}

export async function turns(postgres, { size = 100_000 }) {
  heading(`Another customer, behind ${whole(size)} runs of one`, [
    'Store',
    'Runs that went first, at most',
    'After its place came free: median',
    'Worst',
    'After the first place came free: worst',
  ]);
  let worst = 0;
  for (const name of postgres ? ['SQLite', 'PostgreSQL'] : ['SQLite']) {
    const { client, notes, noted, launch, flood } = await site(
      `job('work', { concurrency: [4, { max: 4, per: 'account' }] }, async (job, { args, due }) => {
        note(args.account, due.toMillis());
        await sleep(100 + 100 * Math.random());
        note('free');
      });`,
      name === 'SQLite' ? undefined : await postgres.database(),
    );
    await flood(size);
    const clock = launch();
    await noted('big');
    await settled(clock);
    const others = Array.from({ length: 10 }, (_, n) => ({ id: `small:${n}`, job: 'work', in: `${n + 3}s` }));
    await client.schedules.set(others.map((other) => ({ ...other, args: { account: 'small' } })));
    await noted('small', others.length);
    await Promise.all([end(clock), client.close()]);
    const [frees, bigs, smalls] = ['free', 'big', 'small'].map(notes);
    const ahead = smalls.map(({ due, at }) => bigs.filter((big) => big.at >= due && big.at < at).length);
    const since = (find) => smalls.map((run) => Math.max(0, run.at - Math.max(run.due, find(run).at)));
    const own = since(({ at }) => frees.findLast((free) => free.at <= at));
    const first = since(({ due }) => frees.find((free) => free.at >= due));
    row(name, Math.max(...ahead), ...[median(own), Math.max(...own), Math.max(...first)].map(duration));
    worst = Math.max(worst, ...own);
  }
  target('It starts within 100 ms of a place coming free', worst <= 100, `${worst} ms at worst`);
}

async function withWorkers(postgres, source, measure) {
  if (!postgres || !REDIS) return;
  const [redis, store] = [await startRedis(), await postgres.database()];
  const made = await site(source, store, { CLOCKWORK_WORKERS: `redis://127.0.0.1:${redis.port}` });
  const processes = ['work', 'work', 'work', 'work', 'run'].map(made.launch);
  await sleep(5000);
  await measure({ ...made, store, processes });
  await Promise.all([...processes.map((child) => end(child)), made.client.close()]);
  await redis.remove();
}

export function rate(postgres) {
  const source = `job('work', { rate: { max: 100, every: '1s' } }, () => note('begun'));`;
  return withWorkers(postgres, source, async ({ store, processes, launch, flood, noted }) => {
    const leader = processes.at(-1);
    processes.push(launch());
    await flood(3000);
    await noted('begun', 1450);
    const killed = Date.now();
    await end(leader);
    await noted('begun', 2900);
    const rows = await query(store, 'SELECT started FROM clockwork.runs WHERE attempt > 0 ORDER BY started');
    const claims = rows.map(({ started }) => Number(started));
    const within = (from, ms) => claims.filter((at) => at >= from && at < from + ms).length;
    const most = Math.max(...claims.map((at) => within(at, 1000)));
    const rates = [killed, claims.at(-1)].map((until) => {
      const some = claims.filter((at) => at <= until).slice(-1001);
      return 1_000_000 / (some.at(-1) - some[0]);
    });
    heading('A rate of 100 a second, over four workers', [
      'Most claims in any second',
      'A second, before the leader is killed',
      'Under the next leader',
    ]);
    row(most, ...rates.map((each) => each.toFixed(1)));
    target(
      'Never over 100, and at least 95',
      most <= 100 && Math.min(...rates) >= 95,
      'over 1,000 claims each',
    );
  });
}

export function cancel(postgres) {
  const source = `job('work', (job, { signal }) => { note('big'); return sleep(60_000, 0, { signal }).finally(() => note('aborted')); });`;
  return withWorkers(postgres, source, async ({ client, noted }) => {
    const delays = [];
    for (let round = 1; round <= 10; round++) {
      await client.schedules.set({ id: `run:${round}`, job: 'work', at: new Date() });
      await noted('big', round);
      await sleep(500 * Math.random());
      const asked = Date.now();
      await client.cancel('work');
      delays.push((await noted('aborted', round)).at - asked);
    }
    heading("From client.cancel to the abort of a worker's run", ['Median', 'Worst']);
    row(duration(median(delays)), duration(Math.max(...delays)));
    target('Within a second', Math.max(...delays) <= 1000, 'ten runs');
  });
}
