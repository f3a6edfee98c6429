// `npm run bench` runs every part, and `npm run bench -- idle leak` only those. It prints Markdown.
import { cpus, totalmem } from 'node:os';
import { join } from 'node:path';
import { INITDB, startPostgres } from '../test/support/servers/postgres.ts';
import { alerts } from './alerts.js';
import { brokerFaults } from './broker-faults.js';
import { browsing } from './browsing.js';
import { calendars, oneOffs } from './calendars.js';
import { clientReads, clientStart } from './client.js';
import { flood, fourEvents, leak } from './footprint.js';
import { anHour, idleQueries } from './lasting.js';
import { later } from './later.js';
import { cancel, millionWaiting, rate, turns } from './limits.js';
import { isolate, pgBossCron, rollingDeploy, workers } from './processes.js';
import { hostileRules, ruleTimes, storedRules } from './rules.js';
import { idle, sustained, tenfold, tenThousand, thousand } from './schedulers.js';
import { largeStart, startUp } from './start-up.js';
import { storeFaults } from './store-faults.js';
import { millionSchedules, sameSecond } from './stored-schedules.js';
import { failover, millionRuns } from './stores.js';
import { node, ROOT } from './support.js';
import { tenMillion } from './ten-million.js';
import { triggers } from './triggers.js';
import { watching } from './watching.js';

const script = (name) => () => node([join(ROOT, 'bench', name)], { stdio: 'inherit' }).exited;
const PARTS = {
  thousand,
  tenThousand,
  sustained,
  idle,
  fourEvents,
  startUp,
  largeStart,
  tenfold,
  millionRuns,
  millionSchedules,
  tenMillion,
  sameSecond,
  later,
  anHour,
  idleQueries,
  triggers,
  clientStart,
  clientReads,
  turns,
  rate,
  cancel,
  millionWaiting,
  failover,
  rollingDeploy,
  isolate,
  workers,
  pgBossCron,
  storeFaults,
  brokerFaults,
  watching,
  browsing,
  alerts,
  calendars,
  ruleTimes,
  hostileRules,
  storedRules,
  oneOffs,
  flood,
  leak,
  dueTimes: script('time/due-times.js'),
  simulatedYear: script('time/simulated-year.js'),
};

const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(PARTS);
if (!names.every((name) => Object.hasOwn(PARTS, name))) {
  console.error(`The parts are: ${Object.keys(PARTS).join(', ')}`);
  process.exit(2);
}
console.log(
  `Node ${process.version}, ${cpus().length} cores of ${cpus()[0].model}, ${Math.round(totalmem() / 2 ** 30)} GB`,
);
const postgres = INITDB && (await startPostgres());
try {
  for (const name of names) await PARTS[name](postgres);
} finally {
  await postgres?.remove();
}
