import { inspect } from 'node:util';
import type { DateTime } from 'luxon';
import { processWith } from '../clock/roles.js';
import type { Declarations } from '../define/declarations.js';
import { createLog } from '../report/logs/logs.js';
import type { RunSource } from '../run/run-source.js';
import { nextQuestion, type Range, walkTimeline } from '../schedule/timeline.js';
import { MemoryStore } from '../store/memory/memory-store.js';
import type { Outcome } from '../store/records.js';
import { NEVER, SECOND } from '../time/units.js';
import { settableTime } from '../util/time-source.js';
import { finish } from './driver.js';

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

function argsOf({ args }: RunSource): unknown {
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

/** Runs a real clock in memory, jumping from each due time to the next. */
export async function simulate(
  declarations: Declarations,
  { from, until, job }: Range,
): Promise<FinishedRun[]> {
  const time = settableTime();
  const log = createLog({ level: 'silent' });
  const clock = processWith({ declarations, store: new MemoryStore(), log, time, backoff: () => 0 });
  for (const event of clock.registry.events.values()) {
    event.removed = (job ?? event.job) !== event.job;
    // Jitter would push a run that is due in the range out of it.
    event.delay = 0;
    // A monitor must not take a test for the real thing.
    if (event.rules.ping) event.rules = { ...event.rules, ping: undefined };
  }
  const runs: FinishedRun[] = [];
  clock.observers.push(({ source, due, open, outcome, attempt }, failure) => {
    if (open) return;
    const error = failure?.error;
    runs.push({
      job: source.job,
      due: source.zone.dateTime(due),
      args: argsOf(source),
      outcome,
      attempt,
      error,
    });
  });
  let refusedSince: number | undefined;
  for (let now = from; now <= until; ) {
    time.set(now);
    const tick = await clock.election.tick(now);
    if (tick) await finish(clock, tick);
    const { earliest = NEVER, isPolling } = clock.election.leader?.parts.scheduler ?? {};
    // Still due means that a hook vetoed the tick, which is then tried again as an `if` would be.
    refusedSince = isPolling || earliest <= now ? (refusedSince ?? now) : undefined;
    now = Math.min(
      earliest > now ? earliest : NEVER,
      refusedSince === undefined ? NEVER : nextQuestion(now, refusedSince),
    );
  }
  await clock.election.stop();
  return runs;
}
