// What is news. A job that keeps failing is told of once, then rarely, and once more when it recovers.

import { FAILURES, isBehindStuck, isCancelled, type RunKey, type RunRecord } from '../store/runs/run.js';
import { DAY, HOUR } from '../time/units.js';

/** A trouble that goes on is told again after this long, so a daily job's every failure is. */
export const REMINDER = 12 * HOUR;
/** Trouble that comes back sooner than this has not really gone. */
export const CALM = HOUR;
const LONGEST_ERROR = 300;

export type Trouble = 'failed' | 'interrupted' | 'missed' | 'stuck';

/** Something that is yet to be told. It keeps little of its run, since thousands may wait together. */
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
  /** How many runs have failed in this spell, and when it began. */
  failures: number;
  since: number;
  isReminder: boolean;
  /** Its place among all news. Noting how far that has been sent spares rewriting thousands of incidents. */
  serial: number;
}

/** How one job, or one stored schedule, stands. It is kept in the store as JSON. */
export interface Incident {
  stored?: string;
  /** The latest run in trouble of each event that has not succeeded since. */
  unwell: RunKey[];
  failures: number;
  since: number;
  /** When each trouble was last told. */
  told: Partial<Record<Trouble, number>>;
  owed: News[];
  lastTrouble?: number;
  lastMissed?: number;
  lastRecovery?: number;
  /** It failed again soon after it recovered, so the next recovery has to last before it is believed. */
  isFlapping?: boolean;
}

/** Whether `length` has passed since `time`. A clock that was set back must not silence a job. */
export function hasPassed(length: number, time: number | undefined, now: number): boolean {
  return time === undefined || Math.abs(now - time) >= length;
}

export class Incidents {
  readonly all = new Map<string, Incident>();
  /** The keys of those that have changed or gone since they were saved. */
  readonly #changed = new Set<string>();
  readonly #owing = new Set<string>();
  /** The serial of the latest news. */
  arrivals = 0;

  /** Takes back what was saved. News up to the serial `sent` has been told since. */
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

  /** What is to be saved. One that has gone is given as undefined. */
  takeChanges(): [string, Incident | undefined][] {
    const keys = [...this.#changed];
    this.#changed.clear();
    return keys.map((key) => [key, this.all.get(key)]);
  }

  /** How many have something to tell. */
  get owing(): number {
    return this.#owing.size;
  }

  /** Takes in a run that did not succeed. */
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

  /** Those that a success would mend now. */
  *awaitingSuccess(now: number): Generator<[string, Incident]> {
    for (const entry of this.all) {
      const { unwell, isFlapping, lastTrouble } = entry[1];
      if (unwell.length > 0 && (!isFlapping || hasPassed(CALM, lastTrouble, now))) yield entry;
    }
  }

  /** `success` has come after the trouble of `event`. */
  mend(key: string, event: string, success: RunRecord, now: number): void {
    const incident = this.all.get(key) as Incident;
    incident.unwell = incident.unwell.filter((run) => run.event !== event);
    this.#changed.add(key);
    if (incident.unwell.length > 0) return;
    incident.told = { missed: incident.told.missed };
    incident.lastRecovery = now;
    this.#owe(key, incident, 'recovered', success, false);
  }

  /** Gives all that is owed, which then is so no more. */
  takeNews(): News[] {
    const news = [...this.#owing].flatMap((key) => (this.all.get(key) as Incident).owed.splice(0));
    this.#owing.clear();
    return news;
  }

  /** Forgets those that are over, and those whose events are gone and so can never succeed. False after `most`. */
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
