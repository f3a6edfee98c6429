// What every scheduler under test shares: the events, the action, and the measuring.
import { setTimeout as sleep } from 'node:timers/promises';

export const ZONE = 'America/New_York';
export const { work, events, seconds, warmUp } = JSON.parse(process.env.BENCH);

/** How many actions started in each millisecond of the second. */
const lateness = new Uint32Array(1000);
let from = Infinity;
let until = Infinity;

export function action() {
  const now = Date.now();
  if (now >= from && now < until) lateness[now % 1000]++;
}

/** Calls `add` with each event's cron expression and name. */
export function define(add) {
  for (let n = 0; n < events; n++) {
    // A prime stride spreads the events evenly over the minutes of 28 days.
    const minute = (n * 7919) % (28 * 1440);
    const monthly = `${minute % 60} ${Math.floor(minute / 60) % 24} ${Math.floor(minute / 1440) + 1} * *`;
    add(work === 'idle' ? monthly : '* * * * * *', `job${n}`);
  }
}

/** Called once every event is scheduled. Reports to the parent after the warm-up and the measured seconds. */
export async function loaded() {
  const loadMs = performance.now();
  process.send({ loadMs });
  from = Math.ceil((Date.now() + warmUp) / 1000) * 1000;
  until = from + seconds * 1000;
  await sleep(from - Date.now());
  const start = { cpu: process.cpuUsage(), time: performance.now() };
  await sleep(Math.max(0, until - Date.now()));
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
    rss: process.memoryUsage.rss(),
  });
}
