// clockwork's real binary beside other schedulers, one process at a time.
import { openSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  BIN,
  duration,
  end,
  heading,
  megabytes,
  node,
  ROOT,
  row,
  SECONDS,
  scratch,
  target,
} from './support.js';

const PEERS = process.env.BENCH_PEERS?.split(',').filter(Boolean) ?? [
  'croner',
  'cron',
  'node-cron',
  'node-schedule',
];
const PATIENCE = 60_000;
// An idle process gets long enough for V8 to finish tidying up after the load.
const WARM_UP = { busy: 3000, idle: 70_000, sustained: 130_000 };
const SUBJECTS = join(ROOT, 'bench/subjects');

/** Nothing, if it does not report in time. */
async function measure(args, work, events, stdout = 'ignore') {
  const env = { BENCH: JSON.stringify({ work, events, seconds: SECONDS, warmUp: WARM_UP[work] }) };
  const child = node(args, { env, stdio: ['ignore', stdout, 'ignore', 'ipc'] });
  const hears = (field, patience) => {
    const message = new Promise((resolve) => child.on('message', (each) => each[field] && resolve(each)));
    return Promise.race([message, child.exited.then(() => {}), sleep(patience, undefined, { ref: false })]);
  };
  const result =
    (await hears('loadMs', PATIENCE)) && (await hears('rss', PATIENCE + WARM_UP[work] + SECONDS * 1000));
  await end(child);
  return result;
}

/** One file with no imports of its own, so that tsx's module hooks are not part of what is measured. */
function clockFile() {
  const [probe, clock] = ['probe.mjs', 'clock.mjs'].map((name) => readFileSync(join(SUBJECTS, name), 'utf8'));
  const path = join(scratch(), 'clock.mjs');
  writeFileSync(path, probe + clock.replace(/^import .* from '\.\/probe\.mjs';$/m, ''));
  return path;
}

/** Each subject by its name, as a function of the work. */
function subjects(postgres) {
  const clock = (store, format) => async (work, events) => {
    const logging = format ? ['--log-format', format] : ['--log-level', 'silent'];
    const args = [BIN, clockFile(), '--store', await store(), ...logging];
    return measure(args, work, events, format && openSync(join(scratch(), 'log'), 'w'));
  };
  const peer = (name) => [name, (...work) => measure([join(SUBJECTS, 'peer.mjs'), name], ...work)];
  return {
    ...Object.fromEntries([...PEERS, 'bare timer'].map(peer)),
    memory: clock(() => 'memory'),
    SQLite: clock(() => join(scratch(), 'clock.db')),
    PostgreSQL: postgres && clock(postgres.database),
    'memory, text log': clock(() => 'memory', 'text'),
    'memory, JSON log': clock(() => 'memory', 'json'),
  };
}

const percent = (share, digits = 0) => `${(100 * share).toFixed(digits)}%`;

async function compare(postgres, work, events, names) {
  const idle = work === 'idle';
  const title = `${events.toLocaleString('en')} ${idle ? 'idle events' : 'events due every second'}`;
  heading(work === 'sustained' ? `${title}, with history full and being pruned` : title, [
    'Scheduler',
    ...(idle ? ['Time to load'] : ['p99 lateness', 'Runs that happen']),
    'CPU',
    'Memory',
  ]);
  const results = {};
  for (const name of names) {
    const subject = subjects(postgres)[name];
    if (!subject) continue;
    const result = await subject(work, events);
    const label = PEERS.includes(name) || name === 'bare timer' ? name : `clockwork, ${name}`;
    if (!result) {
      row(label, 'over a minute', ...Array(idle ? 2 : 3).fill(''));
      continue;
    }
    results[name] = result;
    // Lateness is read within the second, which says nothing once a scheduler falls whole seconds behind.
    const lateness = result.share < 0.95 ? 'falls behind' : `${result.p99} ms`;
    const figures = idle ? [duration(result.loadMs)] : [lateness, percent(result.share, 1)];
    row(label, ...figures, percent(result.cpu, idle ? 2 : 0), megabytes(result.rss));
  }
  console.log();
  return results;
}

const best = (results, figure) => Math.min(...PEERS.map((name) => results[name]?.[figure] ?? Infinity));
const STORES = ['memory', 'SQLite', 'PostgreSQL'];
const LOGS = ['memory, text log', 'memory, JSON log'];

export async function thousand(postgres) {
  const results = await compare(postgres, 'busy', 1000, [...PEERS, 'bare timer', ...STORES, ...LOGS]);
  const peer = Math.min(
    ...PEERS.map((name) => (results[name]?.share >= 0.95 ? results[name].p99 : Infinity)),
  );
  for (const [store, part] of [
    ['memory', 10],
    ['SQLite', 4],
  ]) {
    target(
      `p99 on ${store} within 1/${part} of the best peer's`,
      results[store]?.p99 <= peer / part,
      `${results[store]?.p99} ms, ${peer} ms`,
    );
  }
}

export async function tenThousand(postgres) {
  const results = await compare(postgres, 'busy', 10_000, [...PEERS, 'bare timer', ...STORES, ...LOGS]);
  for (const store of STORES)
    target(`all runs happen on ${store}`, results[store]?.share === 1, percent(results[store]?.share, 1));
  const [ours, bare] = [results.memory?.p99, results['bare timer']?.p99];
  target("p99 in memory within 5 times the bare timer's", ours <= 5 * bare, `${ours} ms, ${bare} ms`);
}

export async function sustained(postgres) {
  const results = await compare(postgres, 'sustained', 10_000, ['SQLite', 'PostgreSQL']);
  for (const [store, { share }] of Object.entries(results))
    target(`all runs happen on ${store}`, share === 1, percent(share, 1));
}

export async function idle(postgres) {
  const results = await compare(postgres, 'idle', 100_000, [...PEERS, ...STORES]);
  for (const store of ['memory', 'SQLite']) {
    const { loadMs, rss, cpu } = results[store] ?? {};
    const [time, memory] = [best(results, 'loadMs'), best(results, 'rss')];
    target(
      `a tenth of the best peer's time to load, on ${store}`,
      loadMs <= time / 10,
      `${duration(loadMs)}, ${duration(time)}`,
    );
    target(
      `half the best peer's memory, on ${store}`,
      rss <= memory / 2,
      `${megabytes(rss)}, ${megabytes(memory)}`,
    );
    target(`idle CPU under 0.5%, on ${store}`, cpu < 0.005, percent(cpu, 2));
  }
}

export async function tenfold(postgres) {
  await compare(postgres, 'busy', 100_000, ['bare timer', ...STORES]);
  await compare(postgres, 'idle', 1_000_000, ['memory', 'SQLite']);
}
