// `npm run soak -- --faults 1000 --seed 1`. With --no-fencing it runs a copy of the build that ignores the
// lease's term, and succeeds only if the audit catches that.
import { cpSync, readdirSync, readFileSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import fc from 'fast-check';
import { Redis } from 'ioredis';
import { FAKETIME } from '../../test/support/faketime.ts';
import { REDIS, startRedis } from '../../test/support/servers/brokers.ts';
import { INITDB, query, startPostgres } from '../../test/support/servers/postgres.ts';
import { BIN, duration, ROOT, scratch } from '../support.js';
import { audit, describeGrowth } from './audit.js';
import { overlaps } from './overlap.js';
import { monotonic, Site } from './site.js';

const { values: flags } = parseArgs({
  options: {
    faults: { type: 'string', default: '1000' },
    seed: { type: 'string', default: '1' },
    'no-fencing': { type: 'boolean' },
  },
});
if (!FAKETIME || !INITDB || !REDIS) process.exit(2);

const FENCE = 'clocks WHERE name = ? AND term = ?';

function withoutFencing() {
  const copy = scratch();
  for (const part of ['bin', 'dist', 'package.json'])
    cpSync(join(ROOT, part), join(copy, part), { recursive: true });
  symlinkSync(join(ROOT, 'node_modules'), join(copy, 'node_modules'));
  const fenced = readdirSync(join(copy, 'dist'), { recursive: true })
    .map((name) => join(copy, 'dist', name))
    .filter((path) => path.endsWith('.js') && readFileSync(path, 'utf8').includes(FENCE));
  if (fenced.length === 0) throw new Error('The fence is no longer where this looks for it.');
  for (const path of fenced)
    writeFileSync(path, readFileSync(path, 'utf8').replaceAll('AND term = ?', 'AND 0 < ?'));
  return join(copy, 'bin/clockwork.js');
}

// Between restarts this frequent, the default of a minute would never let autovacuum run.
const postgres = await startPostgres(['autovacuum_naptime=1s']);
const redis = await startRedis();
const broker = new Redis(redis.port);
const dir = scratch();
const shared = { dir, bin: flags['no-fencing'] ? withoutFencing() : BIN };
const pgSize = `SELECT sum(pg_total_relation_size(oid))::int AS bytes FROM pg_class WHERE relnamespace = 'clockwork'::regnamespace AND relkind = 'r'`;
async function onPostgres() {
  const store = await postgres.database();
  return { ...shared, store, size: async () => (await query(store, pgSize))[0].bytes };
}
const file = join(dir, 'soak.db');
const sites = [
  new Site({ ...(await onPostgres()), name: 'PostgreSQL', clocks: ['a', 'b', 'c'] }),
  new Site({ ...shared, name: 'SQLite', store: file, clocks: ['d'], size: () => statSync(file).size }),
  new Site({
    ...(await onPostgres()),
    name: 'Workers',
    broker: `redis://127.0.0.1:${redis.port}`,
    clocks: ['e'],
    workers: ['f', 'g'],
  }),
];

const excursions = [];
const outages = [];
const busy = new Set();
/** Each fault, how often it comes, and what it does to a host. `size` is a random number from 0 to 1. */
const FAULTS = {
  kill: [12, (host) => host.end('SIGKILL')],
  stop: [5, (host) => host.end('SIGTERM')],
  handover: [9, (host, size) => host.handOver(300 + size * 1200)],
  freeze: [30, (host, size) => host.freeze(100 + size * 3500)],
  block: [10, (host, size) => host.site.block(Math.round(200 + size * 3000))],
  step: [28, (host, size) => host.step(Math.round(size * 6 - 3))],
  'long step': [
    1,
    async (host) => {
      excursions.push(Date.now());
      host.step(7200);
      await sleep(1500);
      host.step(0);
    },
  ],
  'database restart': [
    3,
    async (_host, size) => {
      const began = monotonic();
      await postgres.stop(size < 0.2 ? 'SIGQUIT' : 'SIGINT');
      await postgres.start();
      outages.push([began, monotonic()]);
    },
  ],
  'broker flush': [2, () => broker.flushall()],
};

const kinds = Object.entries(FAULTS).flatMap(([kind, [weight]]) => Array(weight).fill(kind));
const unit = fc.nat(1000).map((n) => n / 1000);
const plan = fc.sample(
  fc.noBias(fc.record({ kind: fc.constantFrom(...kinds), where: unit, who: unit, size: unit, pause: unit })),
  {
    seed: Number(flags.seed),
    numRuns: Number(flags.faults),
  },
);

async function strike({ kind, where, who, size }) {
  const site = sites[where < 0.45 ? 0 : where < 0.65 ? 1 : 2];
  const host =
    (who < (site.broker ? 0.1 : 0.6) && (await site.leader())) ||
    site.hosts[Math.floor(who * 1000) % site.hosts.length];
  // Restarts of the database take turns, and so do the long faults of one host.
  const subject = kind === 'database restart' ? postgres : host;
  while (kind !== 'kill' && kind !== 'stop' && busy.has(subject)) await sleep(50);
  const lasting = FAULTS[kind][1](host, size);
  if (!(lasting instanceof Promise)) return;
  busy.add(subject);
  await lasting;
  busy.delete(subject);
}

let gathering = true;
const gatherers = sites.map(async (site) => {
  while (gathering) await Promise.all([site.gather().catch(() => {}), sleep(1000)]);
});
const wholeSecond = () => Math.floor(Date.now() / 1000) * 1000;
/** Waits until every site has made a run that was due after `time`, and has ended those due by `settled`. */
const ranAfter = async (time, settled = 0) => {
  const isLater = ({ job, due, outcome }) =>
    job === 'latest' && outcome === 'succeeded' && Date.parse(due) > time && Date.parse(due) <= Date.now();
  const isOpen = ({ due, outcome }) => /running|pending/.test(outcome) && Date.parse(due) <= settled;
  const caughtUp = ({ history }) =>
    [...history.values()].some(isLater) && ![...history.values()].some(isOpen);
  for (let tries = 0; tries < 300 && !sites.every(caughtUp); tries++) await sleep(200);
};

await ranAfter(0);
await sleep(1000);
const from = wholeSecond();
const strikes = [];
for (const fault of plan) {
  strikes.push(strike(fault));
  // The three sites are struck side by side, so each has a second or two between faults.
  await sleep(100 + fault.pause * 600);
}
await Promise.all(strikes);
for (const host of sites.flatMap(({ hosts }) => hosts)) host.step(0);
const until = wholeSecond();
await ranAfter(until + 5000, until);
await Promise.all(sites.flatMap(({ hosts }) => hosts.map((host) => host.stop())));
gathering = false;
await Promise.all(gatherers);

const tally = (names) =>
  [...new Set(names)]
    .sort()
    .map((name) => `${names.filter((other) => other === name).length} ${name}`)
    .join(', ');
console.log(
  `${plan.length} faults in ${duration(until - from)}, seed ${flags.seed}: ${tally(plan.map(({ kind }) => kind))}`,
);
let broken = 0;
for (const site of sites) {
  await site.gather();
  await site.client.close();
  const all = site.notes();
  const [notes, ends] = [all.filter(({ isEnd }) => !isEnd), all.filter(({ isEnd }) => isEnd)];
  const overlap = overlaps(site, notes, ends, outages);
  const findings = [...audit(site, notes, { from, until, excursions }), ...overlap.findings];
  broken += findings.length;
  console.log(
    `${site.name}: ${notes.length} starts; ${tally([...site.history.values()].map(({ outcome }) => outcome))}; ${overlap.excused} overlaps beside a stalled process; ${describeGrowth(site)}`,
  );
  console.log(
    `  ${findings.length} findings${findings
      .slice(0, 8)
      .map((finding) => `\n  ${finding}`)
      .join('')}`,
  );
}
broker.disconnect();
await Promise.all([postgres.remove(), redis.remove()]);
if (flags['no-fencing'])
  console.log(broken > 0 ? 'The audit caught the missing fence.' : 'The audit missed the missing fence.');
process.exit(broken > 0 === Boolean(flags['no-fencing']) ? 0 : 1);
