import { inspect } from 'node:util';
import type { DateTime } from 'luxon';
import type { ClockProcess } from '../clock/roles.js';
import { processWith } from '../clock/roles.js';
import type { Declarations } from '../define/declarations.js';
import { createLog } from '../logs/logs.js';
import type { RunSource } from '../run/run-source.js';
import { leadsTo, nextQuestion, type Range, walkTimeline } from '../schedule/timeline.js';
import { openStore } from '../store/open.js';
import { isOpen, type Outcome } from '../store/runs/run.js';
import type { Store } from '../store/store.js';
import { END_OF_TIME, NEVER, SECOND } from '../time/units.js';
import { systemTime } from '../util/time-source.js';
import { finish, prune } from './driver.js';

/** A due time of an event. */
export interface DueRun {
  readonly job: string;
  /** In the event's zone. */
  readonly due: DateTime;
  readonly args: unknown;
}

/** A run whose action was called. */
export interface FinishedRun extends DueRun {
  readonly outcome: Outcome;
  /** How many attempts were made. Retries follow at once. */
  readonly attempt: number;
  /** What the last attempt threw. */
  readonly error: Error | undefined;
}

/** A year can hold millions of these, so each makes its DateTime only when asked. */
class PreviewedRun implements DueRun {
  readonly job: string;
  readonly #source: RunSource;
  /** Seconds fit in the object itself, where milliseconds would each take an allocation. */
  readonly #seconds: number;

  constructor(source: RunSource, due: number) {
    this.job = source.job;
    this.#source = source;
    this.#seconds = due / SECOND;
  }

  get due(): DateTime {
    return this.#source.zone.dateTime(Math.round(this.#seconds * SECOND));
  }

  get args(): unknown {
    return argsOf(this.#source);
  }

  toJSON(): DueRun {
    return { job: this.job, due: this.due, args: this.args };
  }

  [inspect.custom](): DueRun {
    return this.toJSON();
  }
}

function argsOf({ args }: Pick<RunSource, 'args'>): unknown {
  return args === undefined ? undefined : JSON.parse(args);
}

export async function preview(declarations: Declarations, range: Range): Promise<DueRun[]> {
  const runs: DueRun[] = [];
  await walkTimeline(declarations, range, {
    visit(event, due, thrown) {
      if (thrown) throw thrown.error;
      runs.push(new PreviewedRun(event, due));
      return true;
    },
  });
  return runs;
}

/** A real clock, which jumps from each due time to the next. */
export class Simulation {
  readonly clock: ClockProcess;
  #runs: FinishedRun[] = [];
  #refusedSince: number | undefined;

  constructor(
    declarations: Declarations,
    store: Store,
    public now: number,
  ) {
    const time = { ...systemTime, now: () => this.now };
    const log = createLog({ level: 'silent' });
    this.clock = processWith({
      declarations,
      store,
      log,
      time,
      retryAt: (_run, now) => now,
      isSimulated: true,
    });
    this.clock.observers.push(({ source, due, args = source.args, state, outcome, attempt }, failure) => {
      if (isOpen({ state })) return;
      const run = { job: source.job, due: source.zone.dateTime(due), args: argsOf({ args }) };
      this.#runs.push({ ...run, outcome, attempt, error: failure?.error });
    });
  }

  /** Runs up to and including `end`. Returns the runs that have ended since the last call. */
  async runUntil(end: number): Promise<FinishedRun[]> {
    for (;;) {
      await this.tick();
      const next = await this.#next();
      if (next > end) break;
      this.now = next;
    }
    this.now = end;
    await prune(this.clock);
    return this.#runs.splice(0);
  }

  async tick(): Promise<void> {
    const { clock } = this;
    // An action may set a schedule that is due at once.
    do {
      const tick = await clock.election.tick(this.now);
      if (tick) await finish(clock, tick);
    } while (await clock.election.leader?.parts.inbox.poll());
  }

  async #next(): Promise<number> {
    const { now, clock } = this;
    const { scheduler, admission, pauses } = clock.election.leader?.parts ?? {};
    const { earliest = NEVER, isPolling } = scheduler ?? {};
    const [stored] = await clock.store.events.due({ next: now + 1, event: '' }, END_OF_TIME, 1);
    // If an event is still due, a hook vetoed the tick. The tick is then repeated as an `if` would be.
    this.#refusedSince = isPolling || earliest <= now ? (this.#refusedSince ?? now) : undefined;
    const question = this.#refusedSince === undefined ? NEVER : nextQuestion(now, this.#refusedSince);
    return Math.min(
      earliest > now ? earliest : NEVER,
      stored?.next ?? NEVER,
      question,
      pauses?.nextEnd ?? NEVER,
      Math.max(now + 1, Math.min(admission?.rates.deadlines.next ?? NEVER, admission?.sweeps.next ?? NEVER)),
    );
  }
}

export async function simulate(
  declarations: Declarations,
  { from, until, job }: Range,
): Promise<FinishedRun[]> {
  const simulation = new Simulation(declarations, await openStore('memory', declarations.config.name), from);
  for (const event of simulation.clock.registry.events.values()) {
    event.removed = !leadsTo(event.job, job, declarations.followers);
    // Jitter would push a run that is due in the range out of it.
    event.delay = 0;
  }
  const runs = await (from <= until ? simulation.runUntil(until) : Promise.resolve([])).finally(() =>
    simulation.clock.election.stop(),
  );
  // An `at()` from before the range is recorded as missed, but does not belong in the result.
  const isEarlier = ({ outcome, due }: FinishedRun) => outcome === 'missed' && due.toMillis() < from;
  return runs.filter((run) => (job ?? run.job) === run.job && !isEarlier(run));
}
