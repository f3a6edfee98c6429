// `npm run bench` runs every part, and `npm run bench -- later backlog` only those. It prints Markdown.
import { existsSync } from 'node:fs';
import { cpus, totalmem } from 'node:os';
import { join, resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { INITDB, startPostgres } from '../test/support/servers/postgres.ts';
import { against } from './clocks/against.js';
import { alerts } from './clocks/alerts.js';
import { brokerFaults } from './clocks/broker-faults.js';
import { crash, deploys, shellRuns } from './clocks/defaults.js';
import { failover } from './clocks/failover.js';
import { rollingDeploy } from './clocks/handovers.js';
import { cancel, rate, turns } from './clocks/limits.js';
import { ruleTimes } from './clocks/rules.js';
import { tenThousand, thousand } from './clocks/schedulers.js';
import { startUp } from './clocks/start-up.js';
import { triggers } from './clocks/triggers.js';
import { backlog } from './queues/backlog.js';
import { later } from './queues/later.js';
import { openTransaction } from './queues/open-transaction.js';
import { browsing } from './stores/browsing.js';
import { erasing, restoring } from './stores/erasing.js';
import { killedParts, manyParts } from './stores/parts.js';
import { millionSchedules, sameSecond } from './stores/stored-schedules.js';
import { tenMillion } from './stores/ten-million.js';
import { blockedCustomers, waitingFollowers, waitingRetries } from './stores/waiting.js';

const PARTS = {
  thousand,
  tenThousand,
  startUp,
  against,
  later,
  backlog,
  openTransaction,
  millionSchedules,
  tenMillion,
  sameSecond,
  waitingRetries,
  waitingFollowers,
  blockedCustomers,
  manyParts,
  killedParts,
  erasing,
  restoring,
  deploys,
  crash,
  shellRuns,
  turns,
  rate,
  cancel,
  triggers,
  failover,
  rollingDeploy,
  brokerFaults,
  alerts,
  browsing,
  ruleTimes,
};

function refuse(message) {
  console.error(message);
  process.exit(2);
}

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { size: { type: 'string' }, build: { type: 'string' } },
});
const names = positionals.length > 0 ? positionals : Object.keys(PARTS);
const size = values.size === undefined ? undefined : Number(values.size);
const build = values.build && resolve(values.build);
if (!names.every((name) => Object.hasOwn(PARTS, name)))
  refuse(`The parts are: ${Object.keys(PARTS).join(', ')}`);
if (size !== undefined && !(Number.isInteger(size) && size > 0))
  refuse('--size takes a whole number, like 1000.');
if ((build || positionals.includes('against')) && !(build && existsSync(join(build, 'dist'))))
  refuse('The part "against" needs --build, with the folder of another checkout that has been built.');

console.log(
  `Node ${process.version}, ${cpus().length} cores of ${cpus()[0].model}, ${Math.round(totalmem() / 2 ** 30)} GB`,
);
const postgres = INITDB && (await startPostgres());
// A signal exits at once, and must not leave the server running.
process.on('exit', () => postgres?.stop('SIGQUIT'));
try {
  for (const name of names) await PARTS[name](postgres, { size, build });
} finally {
  await postgres?.remove();
}
