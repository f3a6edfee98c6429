import { describe, expect, test } from 'vitest';
import { ACTS, CHANGES, STATES } from './acts.js';
import { BREAKAGES, mend } from './breakages.js';
import { PART_ACTS } from './part-acts.js';
import { type Focus, simulate } from './simulate.js';
import { WITH_PARTS } from './world/world.js';

const seeds = (first, length) => Array.from({ length }, (_, index) => first + index);
/** In the last two, much is pruned: before a part is retried, and just as a run's last part ends. */
const SEEDS = [...seeds(1, 24), ...seeds(WITH_PARTS + 1, 4), WITH_PARTS + 20, WITH_PARTS + 1107];

const LIMITS = [
  'the clock',
  'the default',
  'a group',
  'a job',
  'an account',
  'a rate',
  "a follower's rate",
  "an account's rate",
];

/** Small worlds, for what the others seldom have. */
const FOCUSES: Focus[] = [
  { only: ['many due together', 'burst of triggers'], hasLimits: true, page: 10 },
  { only: ['many due together', 'retry', 'retry of failures'] },
  { only: ['erasure', 'crash', 'freeze', 'late request', 'late reply', 'handover'], hasParts: true },
];

const worlds = new Map<string, Awaited<ReturnType<typeof simulate>>>();

async function worldOf(seed: number, focus?: Focus) {
  const key = JSON.stringify([seed, focus]);
  return worlds.get(key) ?? worlds.set(key, await simulate(seed, undefined, focus)).get(key);
}

describe('every promise holds', { timeout: 600_000 }, () => {
  test.for(SEEDS)('in the world of seed %i', async (seed) => {
    const { findings, starts, faults } = await worldOf(seed);
    expect(findings).toEqual([]);
    expect(Math.min(starts, Object.keys(faults).length)).toBeGreaterThan(3);
  });

  test.for(FOCUSES)('in a world of $only', async (focus) => {
    expect((await worldOf(1, focus)).findings).toEqual([]);
  });

  test('and those worlds had every act, and every situation that the audit has a rule for', async () => {
    const happened = new Set();
    for (const [seed, focus] of [...SEEDS.map((seed) => [seed]), ...FOCUSES.map((focus) => [1, focus])]) {
      const { faults, seen } = await worldOf(seed as number, focus as Focus);
      for (const what of Object.keys({ ...faults, ...seen })) happened.add(what);
    }
    const wanted = [
      ...Object.keys({ ...ACTS, ...PART_ACTS }),
      'more parts than a page',
      'parts of a later attempt',
      'parts cancelled with their run',
      'follower due after its last part was retried',
      'follower due in spite of a failure',
      'attempt that began with what another had saved',
      'save refused',
      'schedule erased while it had parts',
      ...CHANGES.flatMap((change) => STATES.map((state) => `one-off ${change} when ${state}`)),
      'next run set by its own job',
      'more due together than a page',
      ...LIMITS.map((name) => `every place of ${name} taken`),
      'more counted as waiting than a page',
      'transaction left open',
      'run cancelled',
      'run cancelled in a pause',
      'follower run',
      'follower due in a pause',
      'follower retried by its id',
      'follower retried with others',
      'one-off removed while its follower waits to retry',
      'failed one-off triggered',
      'retry refused',
      'attempt cut short by a stop',
      'attempt cut short by a job that kills its process',
      'over 1,000 triggers at once',
      'due time in a pause',
      'one-off due in a pause',
      'failure retried with others',
      'schedule edited during its backfill',
    ];
    expect(wanted.filter((what) => !happened.has(what))).toEqual([]);
  });
});

test('a seed replays exactly, whether or not it is traced', { timeout: 600_000 }, async () => {
  const traces = [[], []];
  const plain = await simulate(10);
  expect((await simulate(11)).digest).not.toBe(plain.digest);
  for (const lines of traces) expect(await simulate(10, (line) => lines.push(line))).toEqual(plain);
  expect(traces[0].length).toBeGreaterThan(500);
  expect(traces[1]).toEqual(traces[0]);
});

describe('the audit fails', { timeout: 600_000 }, () => {
  test.for(BREAKAGES)('when $when', async ({ focus, finding, breaks }) => {
    let found: number;
    for (const seed of seeds(1, 60)) {
      breaks();
      const { findings } = await simulate(seed, undefined, focus).finally(mend);
      if (!findings.some((line) => finding.test(line))) continue;
      found = seed;
      break;
    }
    expect(found, `a seed with ${finding}`).toBeDefined();
    expect((await worldOf(found, focus)).findings, 'the same world, unbroken').toEqual([]);
  });
});
