// From events to runs: where each event stands, which is due next, and what to do about those that are behind.

import type { Declarations } from '../define/declarations.js';
import type { Admission } from '../run/admission.js';
import { LiveRun } from '../run/live-run.js';
import type { RunSource } from '../run/run-source.js';
import type { Batch } from '../store/lease.js';
import type { EventRecord } from '../store/records.js';
import { backwards } from '../time/schedule.js';
import { MINUTE, NEVER, SECOND } from '../time/units.js';
import type { Log } from '../util/log.js';
import type { TimeSource } from '../util/time-source.js';
import { Agenda } from './agenda.js';
import { follow, isOnTime, plan } from './catch-up.js';
import { type Decision, decide } from './condition.js';
import { owesRuns } from './edits/edits.js';
import { hostZoneName } from './edits/former-schedule.js';
import type { Match } from './edits/matching.js';
import { isEdited, owedBy, place, takeEffect } from './edits/placing.js';
import { OneOff, OneOffs } from './one-offs.js';
import type { Pauses } from './pauses.js';
import { ScheduledEvent } from './scheduled-event.js';
import * as say from './wording.js';

export interface SchedulerParts {
  admission: Admission;
  /** Where the events' progress is put on record. */
  journal: { readonly isOpen: boolean; readonly batch: Batch };
  pauses: Pauses;
  declarations: Declarations;
  registry: { events: Map<string, ScheduledEvent> };
  page: number;
  time: TimeSource;
  log: Log;
  /** True under the command `once`, which is called on the minute and is not a clock starting up. */
  once: boolean;
}

/** The runs that a tick has made, and the events whose async `if` is still to answer. */
export interface Tick {
  runs: LiveRun[];
  asking: Promise<void>[];
}

/** The most pages of one-offs that are in memory before their time. */
const PAGES_AHEAD = 15;

export class Scheduler {
  readonly oneOffs: OneOffs;
  lastTick = Number.NEGATIVE_INFINITY;
  readonly #agenda = new Agenda<ScheduledEvent | OneOff>();
  /** Events without `at` whose `if` said no. They are asked again at the next tick. */
  #polling: ScheduledEvent[] = [];
  /** Events whose edit waits for the old schedule's runs. A tick takes them all, so an edit is recorded when found. */
  #owing: ScheduledEvent[] = [];

  constructor(readonly parts: SchedulerParts) {
    const isPaused = (oneOff: OneOff) => this.isPaused(oneOff);
    this.oneOffs = new OneOffs({
      ...parts,
      agenda: this.#agenda,
      mostAhead: PAGES_AHEAD * parts.page,
      isPaused,
    });
  }

  /** When the next event is due to start. */
  get earliest(): number {
    return this.#agenda.earliest;
  }

  get first(): { job: string } | undefined {
    return this.#agenda.first;
  }

  /** How many events are due at the earliest time. */
  get firstCount(): number {
    return this.#agenda.firstCount;
  }

  get isPolling(): boolean {
    return this.#polling.length > 0;
  }

  /** Puts events on the agenda, to go on from where the store has them. `announce` comes before any edit is told of. */
  add(matches: Match[], now: number, announce?: () => void): void {
    const edits: (() => void)[] = [];
    const zone = hostZoneName();
    for (const match of matches) {
      const { event, record, is } = match;
      place(match, now, this.parts.once);
      event.isNew = is === 'new' || is === 'back';
      event.asking = false;
      event.wake = undefined;
      event.declared.follow(event);
      const isOutdated =
        (event.tz === undefined ? zone : undefined) !== record?.hostZone ||
        event.version !== (event.stored && record?.version);
      if (event.edit && !owesRuns(event, event.edit)) edits.push(this.#takeEffect(event));
      else if (event.isNew || (!event.edit && isOutdated) || event.next !== record?.next)
        this.parts.journal.batch.events.push(event);
      if (is === 'new') edits.push(() => this.#recordIfPassed(event));
      this.#enter(event);
      if (event.edit) this.#owing.push(event);
    }
    // A time that is new to an `at` list takes over the list's count towards `limit`.
    for (const { event } of matches) if (event.siblings) this.#tally(event, 0);
    announce?.();
    for (const tell of edits) tell();
    if (this.parts.pauses.lifts.size > 0) for (const { event } of matches) this.#resume(event);
  }

  /** A run that is skipped does not count towards a `limit` after all. */
  skipped({ event: id, kind, asked, until }: LiveRun): void {
    const event = (kind ?? asked ?? until) === undefined && this.parts.registry.events.get(id);
    if (event) this.#tally(event, -1);
  }

  /** Follows edits that left events' schedules as they were, and forgets what is removed. */
  edited(events: ScheduledEvent[], total: number): void {
    for (const event of events) {
      event.declared.follow(event);
      if (event.wake !== undefined && !event.edit) this.#put(event);
    }
    if (this.#agenda.size > 2 * (total + this.oneOffs.size) + 1000) this.#agenda.compact();
  }

  /** A paused event leaves the agenda when it next comes up. This puts back events whose pause has ended, and records skipped times. */
  resume(events: Iterable<ScheduledEvent>): void {
    for (const event of events) this.#resume(event);
  }

  /** Records as missed the due times that an event owed by `time`, when other events have replaced it. */
  recordOwed(record: EventRecord, source: RunSource, time: number): void {
    const owed = this.isPaused(source) ? undefined : owedBy(record, time, this.parts.declarations.folder);
    if (owed)
      this.#recordStretch(
        source,
        owed,
        'missed',
        'the clock was not running, and its event has been replaced',
      );
  }

  /** A stretch's first due time already had a record, from a backfill. This records the rest of it. */
  recordRest({ source, due, until, outcome, error = '' }: LiveRun): void {
    if (until === undefined || !(source instanceof ScheduledEvent)) return;
    // The anchor has moved past the stretch, and a schedule with `at` cannot count back from it.
    const from = source.schedule.next(due, source.schedule.kind === 'at' ? due : source.anchor);
    if (from <= until)
      this.#recordStretch(source, [from, until], outcome === 'missed' ? outcome : 'skipped', error);
  }

  /** Has events that are ahead of a clock that was set back go on from now. */
  rewind(events: Iterable<ScheduledEvent>, now: number): void {
    for (const event of events) {
      if (event.through < now || event.asking) continue;
      event.rewind(now);
      this.#moved(event);
    }
  }

  /** Makes the runs of a `page` of the events that are due, and adds them to `tick`. */
  tick(now: number, page: number, tick: Tick): void {
    this.lastTick = now;
    for (const event of this.#polling.splice(0)) if (!event.removed) this.#put(event);
    const owing = this.#owing
      .splice(0)
      .filter(({ edit, wake = NEVER, removed }) => edit && wake <= now && !removed);
    for (const event of owing) event.wake = undefined;
    for (const event of [...owing, ...this.#agenda.take(now, page)]) {
      if (event instanceof OneOff) {
        tick.runs.push(this.oneOffs.fire(event, now));
        continue;
      }
      if (event.edit && this.isPaused(event)) this.#skipPaused(event, event.edit.at);
      if (this.isPaused(event) || event.next === NEVER) continue;
      const present = event.edit ? now : now - event.delay;
      if (isOnTime(event, present)) tick.runs.push(this.#runNext(event));
      else this.#catchUp(event, present, tick);
    }
  }

  /** Like `tick`, but ahead of the earliest due time. Events that need any decision wait for that time. */
  tickAhead(page: number): void {
    const time = this.earliest;
    for (const event of this.#agenda.take(time, page)) {
      const isPlain =
        event instanceof OneOff || (!event.siblings && !this.isPaused(event) && isOnTime(event, event.next));
      if (!isPlain || this.parts.admission.locks.get(event.lock)) this.#agenda.put(event, time);
      else if (event instanceof OneOff) this.oneOffs.fire(event, time);
      else this.#runNext(event);
    }
  }

  #runNext(event: ScheduledEvent): LiveRun {
    const run = new LiveRun(event, event.next);
    event.advance(run.due);
    event.last = run.due;
    this.#moved(event, 'advanced');
    this.#admit(event, run);
    return run;
  }

  #admit(event: ScheduledEvent, run: LiveRun): void {
    if (event.schedule.limit !== undefined) this.#tally(event, 1);
    this.parts.admission.admit(run);
  }

  /** Records due times for which no run is made, so that none is passed over in silence. */
  #recordStretch(
    source: RunSource,
    [from, until]: [number, number],
    outcome: 'missed' | 'skipped',
    why: string,
  ): void {
    const run = new LiveRun(source, from, { until: until > from ? until : undefined });
    this.parts.admission.record(run.close(outcome, why), false);
  }

  /** An `at` whose time had passed when a clock first saw it never runs. */
  #recordIfPassed(event: ScheduledEvent): void {
    const { schedule, next, anchor, carried, job } = event;
    const due = schedule.kind === 'once' && next === NEVER ? schedule.next(-1) : NEVER;
    if (due === NEVER || due === anchor || schedule.zone.wall(due) === carried?.wall) return;
    this.#recordStretch(
      event,
      [due, due],
      'missed',
      `its time had passed when a clock first saw it. To run it now, use: clockwork trigger ${job}`,
    );
  }

  #put(event: ScheduledEvent): void {
    this.#agenda.put(event, event.next + event.delay);
  }

  #tally(event: ScheduledEvent, runs: number): void {
    for (const changed of event.tally(runs)) {
      this.parts.journal.batch.events.push(changed);
      if (changed.next === NEVER || runs < 0) this.#put(changed);
    }
  }

  #catchUp(event: ScheduledEvent, present: number, tick: Tick): void {
    const decision = decide(event, plan(event, present, this.parts.once ? MINUTE : SECOND), this.parts.time);
    if (!(decision instanceof Promise)) {
      this.#carryOut(event, decision, tick);
      return;
    }

    event.asking = true;
    const answered = decision.then((answer) => {
      if (!this.parts.journal.isOpen) return;
      event.asking = false;
      if (!event.removed) this.#carryOut(event, answer, tick);
    });
    tick.asking.push(answered);
  }

  #carryOut(event: ScheduledEvent, decision: Decision, tick: Tick): void {
    const { missed, refused, thrown } = decision;
    const runs = decision.runs.slice(0, Math.max(0, event.left));
    const { since } = event;
    follow(event, { ...decision, runs });
    const isPolled = event.schedule.kind === 'interval' && event.next <= event.through + SECOND;
    if (refused && isPolled && !event.edit) this.#polling.push(event);
    else
      this.#moved(
        event,
        runs.length === 1 && event.since === since && !event.declared.options.if ? 'advanced' : 'events',
      );
    if (missed) this.#recordStretch(event, missed, 'missed', 'the clock was not running, or was held up');
    const backlog = runs.length > 1 || undefined;
    for (const due of runs) {
      const doomed = thrown?.has(due) ? { thrown: thrown.get(due) } : undefined;
      const run = new LiveRun(event, due, { backlog, doomed });
      this.#admit(event, run);
      tick.runs.push(run);
    }
    // The old schedule owes more if the machine's clock has been set back since the edit.
    if (!event.edit || (owesRuns(event, event.edit) && event.next > this.lastTick)) return;
    this.#takeEffect(event)();
    this.#enter(event);
  }

  #resume(event: ScheduledEvent): void {
    const lift = this.parts.pauses.liftOf(event);
    if (!lift || this.isPaused(event)) return;
    const cameLater = event.isNew && (event.seenAt as number) > lift.time;
    if (event.schedule.kind === 'once') event.heldUntil = lift.time;
    else if (event.next <= lift.until && !cameLater) this.#skipPaused(event, lift.until);
    if (!event.asking) this.#enter(event);
  }

  #skipPaused(event: ScheduledEvent, resumed: number): void {
    if (event.asking) return;
    event.settle();
    const until = Math.min(resumed, event.edit?.at ?? resumed);
    const { next, schedule, anchor } = event;
    const [last = next] = backwards(schedule, next, until, anchor);
    event.anchor ??= next;
    event.passOver(until);
    this.parts.journal.batch.events.push(event);
    this.#recordStretch(event, [next, last], 'skipped', 'it was paused');
    if (!event.edit || owesRuns(event, event.edit)) return;
    this.#takeEffect(event)();
    if (event.next <= resumed) this.#skipPaused(event, resumed);
  }

  /** Applies an event's edit. Returns a function that logs the edit and records the times that it skipped. */
  #takeEffect(event: ScheduledEvent): () => void {
    const was = event.edit?.was as EventRecord;
    const skipped = takeEffect(event);
    this.parts.journal.batch.events.push(event);
    return () => {
      if (isEdited(event, was)) say.edited(this.parts.log, event, was);
      this.#recordIfPassed(event);
      if (skipped)
        this.#recordStretch(event, skipped, 'skipped', 'an edit of its schedule moved it into the past');
    };
  }

  /** What an old schedule owes is not held back by jitter. */
  #enter(event: ScheduledEvent): void {
    if (!event.edit && event.isBooted && event.last !== event.seenAt) event.next = event.seenAt as number;
    this.#agenda.put(event, event.next + (event.edit ? 0 : event.delay));
  }

  #moved(event: ScheduledEvent, part: 'events' | 'advanced' = 'events'): void {
    this.parts.journal.batch[part].push(event);
    this.#put(event);
  }

  isPaused(event: Pick<RunSource, 'job' | 'stored'>): boolean {
    return this.parts.pauses.holds(event);
  }
}
