import type { Admission } from '../../run/admission.js';
import type { LiveRun } from '../../run/live-run.js';
import { processOf } from '../../store/register.js';
import { SECOND } from '../../time/units.js';
import { groupBy } from '../../util/collections/queue.js';
import type { Context } from '../context.js';
import type { Journal } from '../leader/journal.js';
import * as say from '../wording.js';
import { Orphans } from './orphans.js';

/** How long after a crash its interrupted runs are retried one at a time. A run that kills its process mostly does so soon. */
const WARY_FOR = 30 * SECOND;
const DIED = 'the clock died or was cut off during the run';
const SUSPECT = `${DIED}. No other run that could be to blame was going, so this one is the suspect`;

export interface RecoveryParts extends Pick<Context, 'time' | 'log' | 'observers'> {
  admission: Admission;
  journal: Journal;
}

/** Ends the attempts of processes that have died. */
export class Recovery {
  readonly orphans: Orphans;
  #waryUntil: number;

  constructor(readonly parts: RecoveryParts) {
    this.orphans = new Orphans(parts.log, (run) => this.#abandon(run));
    this.#waryUntil = parts.time.elapsed() + WARY_FOR;
  }

  get isWary(): boolean {
    return this.parts.time.elapsed() < this.#waryUntil;
  }

  /** Returns true once, when the wary period has ended. */
  hasCalmed(): boolean {
    const hasCalmed = !this.isWary && this.#waryUntil > 0;
    if (hasCalmed) this.#waryUntil = 0;
    return hasCalmed;
  }

  /** A run's first crash in a row uses a retry. A later one does only if no other run with crashes died with it. */
  takeUp(runs: LiveRun[]): void {
    const { journal, admission, log, observers, time } = this.parts;
    for (const together of groupBy(runs, processOf).values()) {
      const suspects = together.filter(({ crashes, outcome }) => crashes && outcome === 'running').length;
      for (const run of together) {
        const isNews = run.outcome === 'running';
        if (isNews)
          run.interrupt(run.crashes && suspects === 1 ? SUSPECT : DIED, Boolean(run.crashes) && suspects > 1);
        else run.follow();
        if (isNews) say.interrupted(log, run);
        if (this.orphans.watch(run)) {
          admission.concluded(run, true);
          journal.batch.outcomes.push(run.snapshot());
        } else this.#abandon(run);
        if (isNews) for (const observer of observers) observer(run, undefined);
      }
      this.#waryUntil = time.elapsed() + WARY_FOR;
    }
  }

  #abandon(run: LiveRun): void {
    const { admission, journal } = this.parts;
    run.abandon();
    journal.batch.outcomes.push(run.snapshot());
    admission.concluded(run, true);
    admission.returnedOnceWritten(run);
  }
}
