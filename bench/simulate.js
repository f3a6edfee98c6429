// `npm run simulate -- --faults 100000 --seed 1` lives through one world after another, a seed for each, until that many
// faults have struck. `--seed N --trace` replays one world, and prints all that happens in it.
import { parseArgs } from 'node:util';
import { simulate } from '../test/proof/simulate.ts';
import { WITH_PARTS } from '../test/proof/world/world.ts';

const { values: flags } = parseArgs({
  options: {
    faults: { type: 'string', default: '100000' },
    seed: { type: 'string', default: '1' },
    trace: { type: 'boolean' },
  },
});
for (const name of ['faults', 'seed']) {
  if (/^\d{1,9}$/.test(flags[name])) continue;
  console.error(`--${name} takes a whole number of up to nine digits, not "${flags[name]}".`);
  process.exit(2);
}

const number = (value) => Math.round(value).toLocaleString('en');
const kinds = {};

const total = { faults: 0, starts: 0, alerts: 0, lasted: 0, failed: 0 };
const lived = [];

/** Every third seed is followed by one with parts. */
function* seedsFrom(first) {
  for (let next = first; ; next++) {
    yield next;
    if (next % 3 === 0 && next < WITH_PARTS) yield next + WITH_PARTS;
  }
}

process.on(
  'exit',
  (status) => status > 0 && total.failed === 0 && console.error(`That was seed ${lived.at(-1)}.`),
);
for (const seed of seedsFrom(Number(flags.seed))) {
  lived.push(seed);
  const world = await simulate(seed, flags.trace ? console.log : undefined);
  for (const [kind, count] of Object.entries(world.faults)) {
    kinds[kind] = (kinds[kind] ?? 0) + count;
    total.faults += count;
  }

  for (const figure of ['starts', 'alerts', 'lasted']) total[figure] += world[figure];
  if (world.findings.length > 0) {
    total.failed++;
    console.log(`Seed ${seed} has ${world.findings.length} findings:`);
    for (const finding of world.findings.slice(0, flags.trace ? undefined : 3)) console.log(`  ${finding}`);
  }
  if (total.faults >= Number(flags.faults) || flags.trace) break;
}

const { user, system } = process.cpuUsage();
const tally = Object.entries(kinds).sort(([, a], [, b]) => b - a);
console.log(
  `${number(total.faults)} faults: ${tally.map(([kind, count]) => `${number(count)} ${kind}`).join(', ')}`,
);
console.log(
  `${lived.length} worlds from seed ${flags.seed}, ${lived.filter((seed) => seed > WITH_PARTS).length} with parts: ${number(total.lasted / 60_000)} simulated minutes, ${number(total.starts)} starts ` +
    `and ${number(total.alerts)} alerts, in ${number((user + system) / 1e6)} s of CPU.`,
);

console.log(
  total.failed > 0
    ? `${total.failed} of them failed. Replay one with: npm run simulate -- --seed N --trace`
    : 'The audit found nothing.',
);
process.exitCode = total.failed > 0 ? 1 : 0;
