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
  whole,
} from '../support.js';

const PEERS = process.env.BENCH_PEERS?.split(',').filter(Boolean) ?? [
  'croner',
  'cron',
  'node-cron',
  'node-schedule',
];
const PATIENCE = 60_000;
const WARM_UP = 3000;
const SUBJECTS = join(ROOT, 'bench/subjects');

/** `work` has the number of `events`, and how long each action `takes`. Gives nothing if it does not report in time. */
async function measure(args, work, stdout = 'ignore') {
  const env = { BENCH: JSON.stringify({ ...work, seconds: SECONDS, warmUp: WARM_UP }) };
  const child = node(args, { env, stdio: ['ignore', stdout, 'ignore', 'ipc'] });
  const hears = (field, patience) => {
    const message = new Promise((resolve) => child.on('message', (each) => each[field] && resolve(each)));
    return Promise.race([message, child.exited.then(() => {}), sleep(patience, undefined, { ref: false })]);
  };
  const result =
    (await hears('loadMs', PATIENCE)) && (await hears('rss', PATIENCE + WARM_UP + SECONDS * 1000));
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

export function measureClock(flags, work, bin = BIN) {
  return measure([bin, clockFile(), ...flags], work, openSync(join(scratch(), 'log'), 'w'));
}

/** Each subject by its name, as a function of the work. */
function subjects(postgres) {
  const clock =
    (store, ...flags) =>
    async (work) =>
      measureClock([...(store ? ['--store', await store()] : []), ...flags], work);
  const peer = (name) => [name, (work) => measure([join(SUBJECTS, 'peer.mjs'), name], work)];
  return {
    ...Object.fromEntries([...PEERS, 'bare timer'].map(peer)),
    defaults: clock(),
    'JSON log': clock(undefined, '--log-format=json'),
    memory: clock(() => 'memory'),
    PostgreSQL: postgres && clock(postgres.database),
  };
}

export const percent = (share, digits = 0) => `${(100 * share).toFixed(digits)}%`;

export function busyTitle({ events, takes }) {
  return `${whole(events)} different jobs due every second${takes ? `, which take ${takes} ms` : ''}`;
}

async function compare(postgres, work, names) {
  heading(busyTitle(work), [
    'Scheduler',
    'p99 lateness',
    'Runs that happen',
    'Writes a second',
    'CPU',
    'Memory',
  ]);
  const results = {};
  for (const name of names) {
    const subject = subjects(postgres)[name];
    if (!subject) continue;
    const result = await subject(work);
    const label = PEERS.includes(name) || name === 'bare timer' ? name : `clockwork, ${name}`;
    if (!result) {
      row(label, 'over a minute', '', '', '', '');
      continue;
    }
    results[name] = result;
    const { p99, share, writes, cpu, rss } = result;
    row(label, duration(p99), percent(share, 1), megabytes(writes), percent(cpu), megabytes(rss));
  }
  console.log();
  return results;
}

const best = (results, figure) => Math.min(...PEERS.map((name) => results[name]?.[figure] ?? Infinity));
/** Each differs in one thing from the defaults, which are SQLite and a text log. */
const OURS = process.env.BENCH_OURS?.split(',') ?? ['defaults', 'JSON log', 'memory', 'PostgreSQL'];

/** The best p99 that a peer has at 1,000 a second, once that has been measured. */
let peerAtThousand;

export async function thousand(postgres, { size = 1000 }) {
  const results = await compare(postgres, { events: size }, [...PEERS, 'bare timer', ...OURS]);
  peerAtThousand = best(results, 'p99');
  const { p99 } = results.defaults ?? {};
  target(
    "p99 with the defaults at most a tenth of the best peer's",
    PEERS.length > 0 && p99 <= peerAtThousand / 10,
    `${p99} ms, ${peerAtThousand} ms`,
  );
}

export async function tenThousand(postgres, { size = 10_000 }) {
  const { p99, share } =
    (await compare(postgres, { events: size }, [...PEERS, 'bare timer', ...OURS])).defaults ?? {};
  target('every run happens with the defaults', share === 1, percent(share, 1));
  if (PEERS.length === 0) return;
  peerAtThousand ??= best(await compare(undefined, { events: Math.ceil(size / 10) }, PEERS), 'p99');
  target(
    "p99 at most half of the best peer's at a tenth of the load",
    p99 <= peerAtThousand / 2,
    `${p99} ms, ${peerAtThousand} ms`,
  );
}

/** Each action takes a while, so all the jobs hold a place of their default limits together. */
export const manyJobsOf = (events) => ({ events, takes: 20 });
