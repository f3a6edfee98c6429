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
} from '../support.js';

const PEERS = process.env.BENCH_PEERS?.split(',').filter(Boolean) ?? [
  'croner',
  'cron',
  'node-cron',
  'node-schedule',
];
const PATIENCE = 60_000;
// An idle process gets long enough for V8 to finish tidying up after the load.
const WARM_UP = { busy: 3000, idle: 70_000, sustained: 3000 };
const SUSTAINED_SECONDS = Number(process.env.BENCH_SUSTAINED ?? 600);
const SUBJECTS = join(ROOT, 'bench/subjects');

/** Nothing, if it does not report in time. */
async function measure(args, work, events, stdout = 'ignore') {
  const seconds = work === 'sustained' ? SUSTAINED_SECONDS : SECONDS;
  const env = { BENCH: JSON.stringify({ work, events, seconds, warmUp: WARM_UP[work] }) };
  const child = node(args, { env, stdio: ['ignore', stdout, 'ignore', 'ipc'] });
  const hears = (field, patience) => {
    const message = new Promise((resolve) => child.on('message', (each) => each[field] && resolve(each)));
    return Promise.race([message, child.exited.then(() => {}), sleep(patience, undefined, { ref: false })]);
  };
  const result =
    (await hears('loadMs', PATIENCE)) && (await hears('rss', PATIENCE + WARM_UP[work] + seconds * 1000));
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

function measureClock(flags, work, events) {
  return measure([BIN, clockFile(), ...flags], work, events, openSync(join(scratch(), 'log'), 'w'));
}

/** Each subject by its name, as a function of the work. */
function subjects(postgres) {
  const clock =
    (store, ...flags) =>
    async (work, events) =>
      measureClock([...(store ? ['--store', await store()] : []), ...flags], work, events);
  const peer = (name) => [name, (...work) => measure([join(SUBJECTS, 'peer.mjs'), name], ...work)];
  return {
    ...Object.fromEntries([...PEERS, 'bare timer'].map(peer)),
    defaults: clock(),
    'JSON log': clock(undefined, '--log-format=json'),
    memory: clock(() => 'memory'),
    PostgreSQL: postgres && clock(postgres.database),
  };
}

const percent = (share, digits = 0) => `${(100 * share).toFixed(digits)}%`;

async function compare(postgres, work, events, names) {
  const idle = work === 'idle';
  const title = `${events.toLocaleString('en')} ${idle ? 'idle events' : 'events due every second'}`;
  heading(work === 'sustained' ? `${title}, for ${SUSTAINED_SECONDS} s` : title, [
    'Scheduler',
    ...(idle ? ['Time to load'] : ['p99 lateness', 'Runs that happen', 'Writes a second']),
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
      row(label, 'over a minute', ...Array(idle ? 2 : 4).fill(''));
      continue;
    }
    results[name] = result;
    const figures = idle
      ? [duration(result.loadMs)]
      : [duration(result.p99), percent(result.share, 1), megabytes(result.writes)];
    row(label, ...figures, percent(result.cpu, idle ? 2 : 0), megabytes(result.rss));
  }
  console.log();
  return results;
}

const best = (results, figure) => Math.min(...PEERS.map((name) => results[name]?.[figure] ?? Infinity));
/** Each differs in one thing from the defaults, which are SQLite and a text log. */
const OURS = process.env.BENCH_OURS?.split(',') ?? ['defaults', 'JSON log', 'memory', 'PostgreSQL'];

/** The best p99 that a peer has at 1,000 a second, once that has been measured. */
let peerAtThousand;

export async function thousand(postgres) {
  const results = await compare(postgres, 'busy', 1000, [...PEERS, 'bare timer', ...OURS]);
  peerAtThousand = best(results, 'p99');
  const { p99 } = results.defaults ?? {};
  target(
    "p99 with the defaults at most a tenth of the best peer's",
    PEERS.length > 0 && p99 <= peerAtThousand / 10,
    `${p99} ms, ${peerAtThousand} ms`,
  );
}

async function holdsTenThousand({ p99, share } = {}) {
  peerAtThousand ??= best(await compare(undefined, 'busy', 1000, PEERS), 'p99');
  target('every run happens with the defaults', share === 1, percent(share, 1));
  target(
    "p99 at most half of the best peer's at 1,000",
    PEERS.length > 0 && p99 <= peerAtThousand / 2,
    `${p99} ms, ${peerAtThousand} ms`,
  );
}

export async function tenThousand(postgres) {
  const results = await compare(postgres, 'busy', 10_000, [...PEERS, 'bare timer', ...OURS]);
  await holdsTenThousand(results.defaults);
}

export async function sustained(postgres) {
  const { defaults } = await compare(postgres, 'sustained', 10_000, ['defaults']);
  await holdsTenThousand(defaults);
  target('at most 18 MB written a second', defaults?.writes <= 18e6, megabytes(defaults?.writes));
}

export async function idle(postgres) {
  const results = await compare(postgres, 'idle', 100_000, [
    ...PEERS,
    ...OURS.filter((name) => name !== 'JSON log'),
  ]);
  for (const store of ['memory', 'defaults']) {
    const { loadMs, rss, cpu } = results[store] ?? {};
    const [time, memory] = [best(results, 'loadMs'), best(results, 'rss')];
    target(
      `a tenth of the best peer's time to load: ${store}`,
      loadMs <= time / 10,
      `${duration(loadMs)}, ${duration(time)}`,
    );
    target(
      `half the best peer's memory: ${store}`,
      rss <= memory / 2,
      `${megabytes(rss)}, ${megabytes(memory)}`,
    );
    target(`idle CPU under 0.5%: ${store}`, cpu < 0.005, percent(cpu, 2));
  }
}

export async function tenfold(postgres) {
  await compare(postgres, 'busy', 100_000, ['bare timer', 'defaults', 'memory']);
  await compare(postgres, 'idle', 1_000_000, ['defaults', 'memory']);
}
