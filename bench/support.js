import { spawn } from 'node:child_process';
import { on, once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const ROOT = fileURLToPath(new URL('..', import.meta.url));
export const BIN = join(ROOT, 'bin/clockwork.js');

/** How long each steady state is measured for. */
export const SECONDS = Number(process.env.BENCH_SECONDS ?? 20);

// Extra certificates can double Node's own start-up, which would flatter every ratio to it.
const ENV = { ...process.env, NODE_EXTRA_CA_CERTS: undefined };

const children = new Set();
const folders = [];
process.on('exit', () => {
  for (const child of children) child.kill('SIGKILL');
  for (const folder of folders) rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
});
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));

/** A folder that is removed at exit. */
export function scratch() {
  folders.push(mkdtempSync(join(tmpdir(), 'clockwork-bench-')));
  return folders.at(-1);
}

/** By each store's name, a function that gives a new, empty one. `BENCH_STORE` chooses one of them. */
export const storesOf = (postgres) =>
  Object.entries({
    SQLite: () => join(scratch(), 'clock.db'),
    ...(postgres && { PostgreSQL: postgres.database }),
  }).filter(([name]) => (process.env.BENCH_STORE ?? name) === name);

/** Starts Node, which is killed at exit if it is still going. With `descriptors` it may have only so many files open. */
export function node(args, { env, descriptors, ...options } = {}) {
  const limited = descriptors ? ['sh', '-c', `ulimit -n ${descriptors} && exec "$@"`, 'sh'] : [];
  const [program, ...words] = [...limited, process.execPath, ...args];
  const child = spawn(program, words, { ...options, env: { ...ENV, ...env } });
  children.add(child);
  child.exited = once(child, 'exit').finally(() => children.delete(child));
  return child;
}

export async function end(child, signal = 'SIGKILL') {
  child.kill(signal);
  await child.exited;
}

/** Sends the child a message, and gives its answer. A clock also says 'ready' there, as pm2 expects. */
export async function ask(child) {
  child.send('');
  for await (const [answer] of on(child, 'message')) if (answer !== 'ready') return answer;
}

/** Resolves when the child's stdout shows `text`, and rejects if it exits first. */
export function sees(child, text) {
  return new Promise((resolve, reject) => {
    const look = (chunk) => {
      if (!chunk.includes(text)) return;
      child.stdout.off('data', look);
      resolve();
    };
    child.stdout.on('data', look);
    child.once('close', () => reject(new Error(`exited without printing "${text}"`)));
  });
}

/** A process's resident memory in bytes: now, or with 'VmHWM' the most so far. */
export function rssOf(pid, field = 'VmRSS') {
  return (
    1024 *
    Number(new RegExp(`${field}:\\s*(\\d+)`).exec(readFileSync(`/proc/${pid}/status`, 'utf8'))?.[1] ?? 0)
  );
}

export async function timed(work) {
  const began = performance.now();
  await work();
  return performance.now() - began;
}

/** Sets so many stored schedules, in lists. `schedule` gives each from its number. */
export async function setMany(client, count, schedule, lot = 20_000) {
  for (let from = 0; from < count; from += lot)
    await client.schedules.set(
      Array.from({ length: Math.min(lot, count - from) }, (_, n) => schedule(from + n)),
    );
}

/** SQL for a table `numbers`, whose column `n` goes from `from` to just below `until`. */
export const numbers = (from, until) =>
  `WITH RECURSIVE numbers (n) AS (SELECT CAST(${from} AS BIGINT) UNION ALL SELECT n + 1 FROM numbers WHERE n + 1 < ${until})`;

export const whole = (number) => Math.round(number).toLocaleString('en');
export const median = (values) => values.toSorted((a, b) => a - b)[Math.floor(values.length / 2)];
export const percentile = (values, share) =>
  values.toSorted((a, b) => a - b)[Math.ceil(values.length * share) - 1];
export const megabytes = (bytes) => `${Math.round(bytes / 2 ** 20)} MB`;
export const duration = (ms) => (ms < 1000 ? `${Math.round(ms)} ms` : `${(ms / 1000).toFixed(1)} s`);

export function heading(title, columns) {
  console.log(`\n### ${title}\n`);
  row(...columns);
  row(...columns.map(() => '---'));
}

export function row(...cells) {
  console.log(`| ${cells.join(' | ')} |`);
}

export function target(name, met, measured) {
  console.log(`- ${met ? 'Met' : 'NOT MET'}: ${name} (${measured})`);
}
