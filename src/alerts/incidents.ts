// Decides what is news. A failing job is reported once, then rarely, and once more when it recovers.

import { FAILURES, isBehindStuck, isCancelled, type RunKey, type RunRecord } from '../store/runs/run.js';
import { DAY, HOUR } from '../time/units.js';

/** Lasting trouble is reported again after this long, so every failure of a daily job is reported. */
export const REMINDER = 12 * HOUR;
/** Trouble that returns within this time counts as the same trouble. */
export const CALM = HOUR;
const LONGEST_ERROR = 300;

export type Trouble = 'failed' | 'interrupted' | 'missed' | 'stuck';

/** Something that is yet to be reported. It keeps little of its run, since thousands may wait at once. */
export interface News {
  kind: Trouble | 'recovered';
  run: Pick<
    RunRecord,
    | 'event'
    | 'due'
    | 'job'
    | 'stored'
    | 'origin'
    | 'until'
    | 'outcome'
    | 'attempt'
    | 'finished'
    | 'error'
    | 'cause'
    | 'host'
  >;
  /** How many runs have failed in this incident, and when the incident began. */
  failures: number;
  since: number;
  isReminder: boolean;
  /** A serial number. Storing the last number sent avoids rewriting thousands of incidents. */
  serial: number;
}

/** The alert state of one job or one stored schedule. It is kept in the store as JSON. */
export interface Incident {
  stored?: string;
  /** The latest troubled run of each event that has not succeeded since. */
  unwell: RunKey[];
  failures: number;
  since: number;
  /** When each kind of trouble was last reported. */
  told: Partial<Record<Trouble, number>>;
  owed: News[];
  lastTrouble?: number;
  lastMissed?: number;
  lastRecovery?: number;
  /** The job failed again soon after a recovery, so its next recovery must last before it is reported. */
  isFlapping?: boolean;
}

/** Whether `length` has passed since `time`. A clock that was set back must not silence a job. */
export function hasPassed(length: number, time: number | undefined, now: number): boolean {
  return time === undefined || Math.abs(now - time) >= length;
}

export class Incidents {
  readonly all = new Map<string, Incident>();
  /** The keys of the incidents that have changed or been removed since the last save. */
  readonly #changed = new Set<string>();
  readonly #owing = new Set<string>();
  /** The serial of the latest news. */
  arrivals = 0;

  /** Restores saved incidents. News up to the serial number `sent` has already been reported. */
  restore(saved: [string, Incident][], sent: number): void {
    this.arrivals = sent;
    for (const [key, incident] of saved) {
      incident.owed = incident.owed.filter(({ serial }) => serial > sent);
      this.all.set(key, incident);
      for (const { serial } of incident.owed) {
        this.#owing.add(key);
        this.arrivals = Math.max(this.arrivals, serial);
      }
    }
  }

  /** The incidents to save. A removed incident is given as undefined. */
  takeChanges(): [string, Incident | undefined][] {
    const keys = [...this.#changed];
    this.#changed.clear();
    return keys.map((key) => [key, this.all.get(key)]);
  }

  /** How many incidents have news to report. */
  get owing(): number {
    return this.#owing.size;
  }

  /** Records a run that did not succeed. */
  saw(run: RunRecord, now: number): void {
    const kind = troubleOf(run);
    if (!kind) return;
    const { job, stored, event, due } = run;
    const key = JSON.stringify([job, stored]);
    const incident = this.all.get(key) ?? {
      stored,
      unwell: [],
      failures: 0,
      since: due,
      told: {},
      owed: [],
    };
    this.all.set(key, incident);
    this.#changed.add(key);
    if (kind === 'missed') {
      if (hasPassed(CALM, incident.lastMissed, now)) incident.told.missed = undefined;
      incident.lastMissed = now;
    } else {
      if (incident.unwell.length === 0) begin(incident, due, now);
      const earlier = incident.unwell.find((other) => other.event === event);
      const others = incident.unwell.filter((other) => other !== earlier);
      incident.unwell = [...others, { event, due: Math.max(due, earlier?.due ?? 0) }];
      incident.lastTrouble = now;
      if (kind !== 'stuck') incident.failures++;
    }
    const told = incident.told[kind];
    if (!hasPassed(REMINDER, told, now)) return;
    incident.told[kind] = now;
    this.#owe(key, incident, kind, run, told !== undefined);
  }

  /** The incidents that a success would end now. */
  *awaitingSuccess(now: number): Generator<[string, Incident]> {
    for (const entry of this.all) {
      const { unwell, isFlapping, lastTrouble } = entry[1];
      if (unwell.length > 0 && (!isFlapping || hasPassed(CALM, lastTrouble, now))) yield entry;
    }
  }

  /** Records that `event` has succeeded after its trouble. */
  mend(key: string, event: string, success: RunRecord, now: number): void {
    const incident = this.all.get(key) as Incident;
    incident.unwell = incident.unwell.filter((run) => run.event !== event);
    this.#changed.add(key);
    if (incident.unwell.length > 0) return;
    incident.told = { missed: incident.told.missed };
    incident.lastRecovery = now;
    this.#owe(key, incident, 'recovered', success, false);
  }

  /** Removes and returns all the news that is waiting. */
  takeNews(): News[] {
    const news = [...this.#owing].flatMap((key) => (this.all.get(key) as Incident).owed.splice(0));
    this.#owing.clear();
    return news;
  }

  /** Forgets incidents that are over, or whose events are gone. Returns false if it stopped at `most`. */
  forget(now: number, isGone: (incident: Incident) => boolean, most: number): boolean {
    for (const [key, incident] of this.all) {
      const { unwell, owed, lastTrouble, lastMissed, lastRecovery } = incident;
      const isOver =
        unwell.length === 0
          ? hasPassed(CALM, lastRecovery, now)
          : hasPassed(DAY, lastTrouble, now) && isGone(incident);
      if (!isOver || owed.length > 0 || !hasPassed(CALM, lastMissed, now)) continue;
      this.all.delete(key);
      if (this.#changed.add(key).size >= most) return false;
    }
    return true;
  }

  #owe(key: string, incident: Incident, kind: News['kind'], record: RunRecord, isReminder: boolean): void {
    const { event, due, job, stored, until, outcome, attempt, finished, host } = record;
    const error = record.error?.slice(0, LONGEST_ERROR).toWellFormed();
    const run = {
      event,
      due,
      job,
      stored,
      origin: record.origin,
      until,
      outcome,
      attempt,
      finished,
      error,
      cause: record.cause,
      host,
    };
    const { failures, since } = incident;
    incident.owed = incident.owed.filter((news) => news.kind !== kind);
    incident.owed.push({ kind, run, failures, since, isReminder, serial: ++this.arrivals });
    this.#owing.add(key);
  }
}

function begin(incident: Incident, due: number, now: number): void {
  incident.failures = 0;
  incident.since = due;
  incident.isFlapping = !hasPassed(CALM, incident.lastRecovery, now);
  incident.owed = incident.owed.filter(({ kind }) => kind !== 'recovered');
}

function troubleOf(run: RunRecord): Trouble | undefined {
  if (run.cause === 'overdue') return 'stuck';
  if (isCancelled(run)) return undefined;
  if (run.outcome === 'interrupted' || run.outcome === 'missed') return run.outcome;
  if (FAILURES.includes(run.outcome)) return 'failed';
  return isBehindStuck(run) ? 'stuck' : undefined;
}
