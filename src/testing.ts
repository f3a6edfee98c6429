import { basename, dirname, extname, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { DECLARATIONS } from './api/clock.js';
import { evaluate, rememberAmbient } from './api/evaluate.js';
import type { SimulatedClock } from './api/simulated-clock.js';
import { simulatedClock } from './api/simulated-clock.js';
import { type DueRun, type FinishedRun, preview, simulate } from './api/simulation.js';
import type { Declarations } from './define/declarations.js';
import { asGiven, readZone } from './define/options.js';
import { readOptions } from './define/readers.js';
import * as api from './index.js';
import { isCrontab } from './load/project.js';
import type { Range } from './schedule/timeline.js';
import { type Moment, parseMoment } from './time/when.js';
import { maskedName } from './util/command-secrets.js';
import { UsageError } from './util/errors.js';
import { quote, suggest } from './util/text.js';

export type { DueRun, FinishedRun, SimulatedClock };

/** A range of time that includes `from` and excludes `to`. */
export interface Between {
  from: Moment;
  to: Moment;
  /** Only this job's events. */
  job?: string;
}

/** A clock file loaded for a test. Each call starts afresh at `from`, in memory, on simulated time. */
export interface TestClock {
  /** Returns the runs that would be due, in order. It calls `if`, but no action or hook. */
  preview(between: Between): Promise<DueRun[]>;
  /** Calls the actions and hooks, one due time after another, and gives the runs with their outcomes. */
  run(between: Between): Promise<FinishedRun[]>;
}

/** Files are loaded one at a time, since `every` and the other exports declare into one shared clock. */
let loading: Promise<unknown> = Promise.resolve();

/**
 * Loads a clock file for a test. The file's store, logger and `run()` are not used. `tz` is the zone of
 * events that have none, as `--tz` would set it.
 *
 * @example
 * const clock = await loadClock('clock.ts');
 * const runs = await clock.preview({ from: '2030-01-01', to: '2031-01-01', job: 'invoices.send' });
 */
export async function loadClock(file: string | URL, options: { tz?: string } = {}): Promise<TestClock> {
  // Nothing reads a simulation's history, and keeping it would slow every tick.
  const declarations = await load(file, {
    ...readOptions<{ tz: string }>(options, { tz: readZone }, 'loadClock'),
    keep: { runs: 1 },
  });
  return {
    preview: async (between) => preview(declarations, rangeOf(between, declarations)),
    run: async (between) => simulate(declarations, rangeOf(between, declarations)),
  };
}

/**
 * Starts the jobs of a clock file, or of a `Clock`, on simulated time and a store in memory. There is nothing
 * to close.
 *
 * @example
 * const clock = await simulateClock('clock.ts', { from: '2030-01-01' });
 * await signUp(clock.client);
 * expect(await clock.pass('14 days')).toMatchObject([{ job: 'trial.end', outcome: 'succeeded' }]);
 */
export async function simulateClock(
  source: string | URL | api.Clock,
  options: { from?: Moment; tz?: string } = {},
): Promise<SimulatedClock> {
  const { from, tz } = readOptions(options, { from: asGiven, tz: readZone }, 'simulateClock');
  const own: Declarations | undefined = Reflect.get(Object(source), DECLARATIONS);
  if (own && tz) own.configure({ tz });
  const declarations = own ?? (await load(source as string | URL, tz ? { tz } : {}));
  return simulatedClock(
    declarations,
    from === undefined ? Date.now() : parseMoment(from, 'from', declarations.tz),
  );
}

async function load(file: string | URL, overrides: api.Settings): Promise<Declarations> {
  const path = file instanceof URL ? fileURLToPath(file) : resolve(file);
  if (isCrontab(path)) {
    throw new UsageError(
      `loadClock takes TypeScript or JavaScript, not ${quote(basename(path))}. For a crontab, use "clockwork next --json".`,
    );
  }

  const loaded = loading.then(async () => {
    const restore = rememberAmbient();
    try {
      const defaults = { name: basename(path, extname(path)) };
      return await evaluate(path, api, { folder: dirname(path), defaults, overrides }, true);
    } finally {
      restore();
    }
  });
  loading = loaded.catch(() => {});
  return loaded;
}

function rangeOf(between: Between, { tz, events }: Declarations): Range {
  readOptions(between, { from: asGiven, to: asGiven, job: asGiven }, 'The range');
  const { from, to } = between;
  const job = between.job && maskedName(between.job);
  const range = { from: parseMoment(from, 'from', tz), until: parseMoment(to, 'to', tz) - 1, job };
  if (range.until + 1 < range.from) throw new UsageError('"to" is before "from". Swap them.');
  const jobs = events.map((event) => event.job);
  if (job === undefined || jobs.includes(job)) return range;
  throw new UsageError(`The clock file has no event for the job ${quote(job)}.${suggest(job, jobs)}`);
}
