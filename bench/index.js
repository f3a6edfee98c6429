// `npm run bench` runs every part, and `npm run bench -- idle leak` only those. It prints Markdown.
import { cpus, totalmem } from 'node:os';
import { join } from 'node:path';
import { INITDB, startPostgres } from '../test/support/servers/postgres.ts';
import { alerts } from './clocks/alerts.js';
import { brokerFaults } from './clocks/broker-faults.js';
import { flood, fourEvents, leak } from './clocks/footprint.js';
import { anHour, idleQueries } from './clocks/lasting.js';
import { cancel, millionWaiting, rate, turns } from './clocks/limits.js';
import { isolate, pgBossCron, rollingDeploy, workers } from './clocks/processes.js';
import { idle, sustained, tenfold, tenThousand, thousand } from './clocks/schedulers.js';
import { largeStart, startUp } from './clocks/start-up.js';
import { triggers } from './clocks/triggers.js';
import { clientReads, clientStart } from './stores/client.js';
import { later } from './stores/later.js';
import { storeFaults } from './stores/store-faults.js';
import { millionSchedules, sameSecond } from './stores/stored-schedules.js';
import { failover, millionRuns } from './stores/stores.js';
import { tenMillion } from './stores/ten-million.js';
import { node, ROOT } from './support.js';
import { calendars, oneOffs } from './time/calendars.js';
import { hostileRules, ruleTimes, storedRules } from './time/rules.js';
import { browsing } from './web/browsing.js';
import { watching } from './web/watching.js';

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
