// Bursts of one-offs on a clock that has no option set.
import { createRequire } from 'node:module';
import { query } from '../../test/support/servers/postgres.ts';
import { siteOf } from '../site.js';
import { duration, end, heading, row, setMany, storesOf, target, whole } from '../support.js';

const OVER = "state NOT IN ('pending', 'running', 'stopping')";
const DESCRIPTORS = 1024;

/** As in an application, a query fails if it has waited two seconds for one of the pool's ten connections. */
const querying = (url) => `import { createRequire } from 'node:module';
const { Pool } = createRequire(import.meta.url)(${JSON.stringify(createRequire(import.meta.url).resolve('pg'))});
const pool = new Pool({ connectionString: '${url}', max: 10, connectionTimeoutMillis: 2000 });
job('task', (_, { args }) => pool.query('INSERT INTO calls SELECT $1 FROM pg_sleep(0.005)', [args]));`;

/** Runs `size` one-offs that are due together. The clock is ended by each of the `signals` on the way, and started again. */
async function burst(source, place, size, signals = [], options = {}) {
  const site = await siteOf(source, place);
  const at = new Date();
  await setMany(site.client, size, (n) => ({ id: `task:${n}`, job: 'task', at, args: n }));
  const began = performance.now();
  let clock = site.start(options);
  const left = [];
  for (const [index, signal] of signals.entries()) {
    await site.until(
      async () => (await site.count(OVER)) >= (size * (index + 1)) / (signals.length + 1),
      100,
    );
    await end(clock, signal);
    left.push(size - (await site.count(OVER)));
    clock = site.start(options);
  }
  await site.until(async () => (await site.count(OVER)) >= size);
  const took = performance.now() - began;
  await end(clock, 'SIGTERM');
  const [succeeded, interrupted] = [
    await site.count("outcome = 'succeeded'"),
    await site.count("outcome = 'interrupted'"),
  ];
  await site.close();
  return { succeeded, interrupted, left, took };
}

/** The application's own table says how often each action was called. */
async function queries(postgres, title, size, signals, aim, isMet) {
  if (!postgres) return;
  heading(`${whole(size)} one-offs, each a query through a pool of ten, and ${title}`, [
    'Store',
    'Left at each stop',
    'Succeeded',
    'Interrupted',
    'Queries made once',
    'More than once',
    'All over after',
  ]);
  const verdicts = [];
  for (const [name, place] of storesOf(postgres)) {
    const application = await postgres.database();
    await query(application, 'CREATE TABLE calls (n int)');
    const result = await burst(querying(application), await place(), size, signals);
    const calls = await query(application, 'SELECT count(*)::int AS times FROM calls GROUP BY n');
    const once = calls.filter(({ times }) => times === 1).length;
    const { succeeded, interrupted, left, took } = result;
    row(
      name,
      left.map(whole).join(' and '),
      ...[succeeded, interrupted, once, calls.length - once].map(whole),
      duration(took),
    );
    const isSound = once === calls.length && once >= succeeded && !left.includes(0);
    verdicts.push([
      `${aim} on ${name}`,
      isSound && isMet(result),
      `${succeeded} succeeded, ${interrupted} interrupted`,
    ]);
  }
  console.log();
  for (const verdict of verdicts) target(...verdict);
}

export function deploys(postgres, { size = 20_000 }) {
  const isMet = ({ succeeded }) => succeeded === size;
  return queries(postgres, 'two deploys by SIGTERM', size, ['SIGTERM', 'SIGTERM'], 'all succeed once', isMet);
}

export function crash(postgres, { size = 20_000 }) {
  const isMet = ({ succeeded, interrupted }) => interrupted <= 10 && succeeded + interrupted === size;
  return queries(
    postgres,
    'a `kill -9`',
    size,
    ['SIGKILL'],
    'at most ten are interrupted, and the rest succeed once,',
    isMet,
  );
}

export async function shellRuns(postgres, { size = 2000 }) {
  heading(`${whole(size)} runs of \`shell()\` due together, with ${whole(DESCRIPTORS)} file descriptors`, [
    'Store',
    'Succeeded',
    'All over after',
  ]);
  let least = size;
  for (const [name, place] of storesOf(postgres)) {
    const source = `job('task', shell('sleep 0.2'));`;
    const { succeeded, took } = await burst(source, await place(), size, [], { descriptors: DESCRIPTORS });
    row(name, whole(succeeded), duration(took));
    least = Math.min(least, succeeded);
  }
  console.log();
  target('all succeed', least === size, `${size - least} did not`);
}
