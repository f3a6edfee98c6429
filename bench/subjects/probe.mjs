// What every scheduler under test shares: the events, the action, and the measuring.
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';

export const ZONE = 'America/New_York';
export const { events, takes, seconds, warmUp } = JSON.parse(process.env.BENCH);

/** How many actions started so many ms after their due time. */
const lateness = new Uint32Array(60_000);
/** The latest second that each event has run for. */
const served = new Float64Array(events);
let from = Infinity;
let until = Infinity;

/** Not every scheduler says which due time a call is for, so it is taken to be the oldest that the event has not had. */
function started(event) {
  const now = Date.now();
  // A timer may fire a moment early.
  const second = Math.floor((now + 5) / 1000) * 1000;
  const due = served[event] === 0 ? second : Math.min(served[event] + 1000, second);
  served[event] = second;
  if (second >= from && second < until) lateness[Math.min(Math.max(0, now - due), lateness.length - 1)]++;
}

/** Calls `add` with each event's cron expression, action and name. An action returns at once, unless it `takes` so many ms. */
export function define(add) {
  for (let n = 0; n < events; n++)
    add('* * * * * *', takes ? () => sleep(takes, started(n)) : () => started(n), `job${n}`);
}

/** All that the process has handed to the system to write, its log included. */
const written = () => Number(/wchar: (\d+)/.exec(readFileSync('/proc/self/io', 'utf8'))[1]);

/** Called once every event is scheduled. Reports to the parent after the warm-up and the measured seconds. */
export async function loaded() {
  const loadMs = performance.now();
  process.send({ loadMs });
  from = Math.ceil((Date.now() + warmUp) / 1000) * 1000;
  until = from + seconds * 1000;
  await sleep(from - Date.now());
  const start = { cpu: process.cpuUsage(), time: performance.now(), written: written() };
  // Memory rises and falls by a quarter between collections, so one reading says little.
  const memory = [];
  for (let second = 1; second <= seconds; second++) {
    await sleep(Math.max(0, from + second * 1000 - Date.now()));
    memory.push(process.memoryUsage.rss());
  }
  const { user, system } = process.cpuUsage(start.cpu);
  const runs = lateness.reduce((sum, count) => sum + count, 0);
  let seen = 0;
  const p99 = lateness.findIndex((count) => {
    seen += count;
    return seen >= 0.99 * runs;
  });
  process.send({
    loadMs,
    p99: runs > 0 ? p99 : undefined,
    share: runs / (events * seconds),
    cpu: (user + system) / 1000 / (performance.now() - start.time),
    writes: (written() - start.written) / seconds,
    rss: memory.reduce((sum, bytes) => sum + bytes) / seconds,
  });
}
