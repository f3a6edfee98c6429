// The cost of one due time in a zone with daylight saving, beside other libraries.
import { CronTime } from 'cron';
import { CronExpressionParser } from 'cron-parser';
import { Cron } from 'croner';
import nodeCron from 'node-cron';
import { upcoming } from '../../dist/index.js';
import { parseWhen } from '../../dist/time/when.js';
import { heading, row, target } from '../support.js';

const TZ = 'America/New_York';
const EXPRESSIONS = ['*/5 * * * *', '30 9 * * *', '0 9 * * 1-5'];
const COUNT = 500;
const ROUNDS = 5;
const LEAST_MS_A_ROUND = 100;
// node-cron only counts from the present, so all of them do.
const FROM = new Date();

/** Each searches from the last due time to the next, as a running clock does. */
function chain(next) {
  let time = FROM;
  return Array.from({ length: COUNT }, () => {
    time = next(time);
    return time;
  });
}

// Each parses the expression once, and gives COUNT due times.
const OURS = {
  'clockwork, bare': (cron) => {
    const [schedule] = parseWhen({ cron, tz: TZ });
    return chain((time) => schedule.next(+time));
  },
  'clockwork, `upcoming()`': (cron) => upcoming({ cron, tz: TZ }, { from: FROM, count: COUNT }),
};
const PEERS = {
  croner: (cron) => new Cron(cron, { timezone: TZ }).nextRuns(COUNT, FROM),
  cron: (cron) => {
    const cronTime = new CronTime(cron, TZ);
    return chain((time) => cronTime.getNextDateFrom(time, TZ));
  },
  'cron-parser': (cron) => {
    const expression = CronExpressionParser.parse(cron, { tz: TZ, currentDate: FROM });
    return expression.take(COUNT).map((date) => date.getTime());
  },
  'node-cron': (cron) => {
    const task = nodeCron.createTask(cron, () => {}, { timezone: TZ });
    const times = task.getNextRuns(COUNT);
    task.destroy();
    return times;
  },
};

/** Microseconds a due time, in the best of the rounds. */
function measure(dueTimes, cron) {
  let best = Number.POSITIVE_INFINITY;
  for (let round = 0; round < ROUNDS; round++) {
    const start = performance.now();
    let count = 0;
    while (performance.now() - start < LEAST_MS_A_ROUND) count += dueTimes(cron).length;
    best = Math.min(best, ((performance.now() - start) * 1000) / count);
  }
  return best;
}

heading(`µs for one due time in ${TZ}`, ['Library', ...EXPRESSIONS.map((cron) => `\`${cron}\``)]);
const costs = {};
for (const [name, dueTimes] of Object.entries({ ...OURS, ...PEERS })) {
  costs[name] = EXPRESSIONS.map((cron) => measure(dueTimes, cron));
  row(name, ...costs[name].map((cost) => cost.toFixed(cost < 10 ? 2 : 0)));
}

console.log();
for (const name of Object.keys(OURS)) {
  const ratios = costs[name].map(
    (cost, i) => Math.min(...Object.keys(PEERS).map((peer) => costs[peer][i])) / cost,
  );
  const ratio = Math.floor(Math.min(...ratios));
  target(`${name} costs at most 1/20 of the fastest peer`, ratio >= 20, `at worst 1/${ratio}`);
}
