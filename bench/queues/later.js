// Running something later on PostgreSQL, beside Graphile Worker and pg-boss.
import pg from 'pg';
import { heading, percentile, row, SECONDS, target, whole } from '../support.js';
import { finely, item, latency, SYSTEMS, withSystem } from './systems.js';

const CALLERS = 20;
/** In seconds. */
const WARM_UP = 3;
const FAR = 14 * 86_400_000;

const secondAfter = (ms) => Math.ceil((Date.now() + ms) / 1000) * 1000;

async function perSecond(call) {
  let count = 0;
  const began = performance.now();
  const caller = async () => {
    for (; performance.now() - began < (SECONDS * 1000) / 4; count++) await call();
  };
  await Promise.all(Array.from({ length: CALLERS }, caller));
  return count / ((performance.now() - began) / 1000);
}

const WORK = {
  'One-offs set in a second, by 20 callers': {
    best: Math.max,
    aim: 3,
    measure: ({ set }) => perSecond(() => set([item(Date.now() + FAR)])),
  },
  "The same, each in its caller's transaction": {
    best: Math.max,
    aim: 1,
    async measure({ set, url }) {
      const pool = new pg.Pool({ connectionString: url, max: CALLERS });
      const call = async () => {
        const db = await pool.connect();
        await db.query('BEGIN');
        await set([item(Date.now() + FAR)], db);
        await db.query('COMMIT');
        db.release();
      };
      return perSecond(call).finally(() => pool.end());
    },
  },
  'From setting one for now to its start, median': { best: Math.min, aim: 2, measure: latency },
  'p99 lateness at 500 a second': {
    best: Math.min,
    aim: 0.5,
    async measure({ set, starts }) {
      const first = secondAfter(2000 + SECONDS * 200);
      for (let second = 0; second < WARM_UP + SECONDS; second++)
        await set(Array.from({ length: 500 }, () => item(first + second * 1000)));
      return percentile((await starts(500 * (WARM_UP + SECONDS))).slice(500 * WARM_UP), 0.99);
    },
  },
  '30,000 due in one second, until the last starts': {
    best: Math.min,
    aim: 0.5,
    async measure({ set, starts }) {
      const due = secondAfter(15_000);
      for (let lot = 0; lot < 6; lot++) await set(Array.from({ length: 5000 }, () => item(due)));
      return percentile(await starts(30_000), 1);
    },
  },
};

export async function later(postgres) {
  if (!postgres) return;
  heading('Running something later on PostgreSQL', ['Work', ...Object.keys(SYSTEMS)]);
  const verdicts = [];
  for (const [name, work] of Object.entries(WORK)) {
    if (!name.match(process.env.BENCH_WORK ?? '')) continue;
    const results = [];
    for (const system of Object.values(SYSTEMS)) {
      const setup = system === SYSTEMS.clockwork ? { concurrency: Infinity } : {};
      results.push(await withSystem(system, await postgres.database(), setup, work.measure));
    }
    const isRate = work.best === Math.max;
    row(name, ...results.map(isRate ? whole : finely));
    const ratio = results[0] / work.best(...results.slice(1));
    verdicts.push([
      `${name}: ${isRate ? 'at least' : 'at most'} ${work.aim} times the best`,
      isRate ? ratio >= work.aim : ratio <= work.aim,
      `${ratio.toFixed(2)} times`,
    ]);
  }
  console.log();
  for (const verdict of verdicts) target(...verdict);
}
