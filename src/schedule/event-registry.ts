import type { Declarations } from '../define/declarations.js';
import type { DeclaredEvent } from '../define/declared-event.js';
import { eventsOf } from '../define/stored-schedule.js';

import type { RunSource } from '../run/run-source.js';
import { eventId, looseId } from '../store/ids.js';
import type { EventRecord, ScheduleRecord } from '../store/records.js';
import type { RunRecord } from '../store/runs/run.js';
import { messageOf } from '../util/errors.js';
import type { Log } from '../util/log.js';
import { quote } from '../util/text.js';
import { absentSource, goneSource, looseSource } from './eventless-sources.js';
import { idsOf, linkSiblings, rivalsAmong, ScheduledEvent } from './scheduled-event.js';

/** How the set of events has changed. */
export interface Difference {
  added: ScheduledEvent[];
  removed: ScheduledEvent[];
  /** Still there, though perhaps with other options. */
  kept: ScheduledEvent[];
}

/** The events that a clock has: those of its file, and those of the stored schedules that are in memory. */
export class EventRegistry {
  readonly events = new Map<string, ScheduledEvent>();
  #fromFile: ScheduledEvent[] = [];
  readonly #stored = new Map<string, ScheduledEvent[]>();
  /** Events of the file that have an exact twin above them. */
  twins: DeclaredEvent[] = [];
  /** The sources of named jobs that were triggered and have no event. */
  readonly #loose = new Map<string, RunSource>();
  /** Each warning is given for the first stored schedule that has it. */
  readonly #warned = new Set<string>();
  #hasBooted = false;
  #version = -1;
  #order = 0;

  constructor(
    readonly declarations: Declarations,
    readonly name: string,
    readonly log: Log,
  ) {}

  get isBehindFile(): boolean {
    return this.#version !== this.declarations.version;
  }

  /** A digest of the file's events, whatever their order. */
  get digest(): string {
    const sum = this.#fromFile.reduce(
      (total, { spelledId }) => (total + Number.parseInt(spelledId.slice(-12), 16)) % 2 ** 48,
      0,
    );
    return `${this.#fromFile.length}:${sum.toString(16)}`;
  }

  /** Follows the file, and these stored schedules' events. If they are `complete`, any other stored schedule is gone. */
  update(schedules = new Map<string, DeclaredEvent[]>(), complete = false): Difference {
    const difference: Difference = { added: [], removed: [], kept: [] };
    if (this.isBehindFile) {
      this.#version = this.declarations.version;
      const { events } = this.declarations;
      this.twins = [];
      const ids = idsOf(this.name, events, (index) => this.twins.push(events[index] as DeclaredEvent));
      this.#fromFile = this.#replace(this.#fromFile, events, ids, difference);
      const rivals = rivalsAmong(events);
      for (const event of this.#fromFile) event.rivals = rivals.get(event.declared);
    }
    for (const id of complete ? this.#stored.keys() : [])
      if (!schedules.has(id)) this.#replaceStored(id, [], difference);
    for (const [id, events] of schedules) this.#replaceStored(id, events, difference);
    return difference;
  }

  /** Marks the `@reboot` events that the clock starts with. Only its first call counts. */
  boot(): void {
    if (!this.#hasBooted) for (const event of this.events.values()) event.isBooted = event.kind === 'reboot';
    this.#hasBooted = true;
  }

  get fileEvents(): readonly ScheduledEvent[] {
    return this.#fromFile;
  }

  hasStored(id: string): boolean {
    return this.#stored.has(id);
  }

  /** Forgets the stored schedules among `ids`, or among all, whose every event is idle. They are not removed. */
  evict(ids: Iterable<string> | undefined, isIdle: (event: ScheduledEvent) => boolean): void {
    for (const id of ids ?? this.#stored.keys()) {
      const events = this.#stored.get(id);
      if (!events?.every(isIdle)) continue;
      this.#stored.delete(id);
      for (const event of events) {
        this.events.delete(event.id);
        event.wake = undefined;
      }
    }
  }

  /** Whether `id` belongs to an event other than this one. */
  isAnothers(id: string, event: ScheduledEvent): boolean {
    return (this.events.get(id) ?? event) !== event;
  }

  /** Gives each event the id of its record, unless that is `removed`. The others get ids that are free. */
  identify(
    matches: { event: ScheduledEvent; record: EventRecord | undefined }[],
    removed: Set<EventRecord>,
  ): void {
    const keptId = (record: EventRecord | undefined) =>
      record && !removed.has(record) ? record.id : undefined;
    const leaving = new Set([...removed].map(({ id }) => id));
    const moving = matches.filter(
      ({ event, record }) => event.id !== (keptId(record) ?? event.id) || leaving.has(event.id),
    );
    for (const { event } of moving) this.events.delete(event.id);
    const homeless: ScheduledEvent[] = [];
    for (const { event, record } of moving) {
      const id = keptId(record);
      const squatter = id === undefined ? event : this.events.get(id);
      if (squatter) homeless.push(squatter);
      if (id !== undefined) this.#enter(event, id);
    }
    for (const event of homeless) this.#enter(event, this.#freeId(event, leaving));
  }

  /** Sorts `records` into the order of the clock file, and after them those of stored schedules by id. */
  sort(records: EventRecord[]): EventRecord[] {
    const order = ({ id, spelling = id, stored }: EventRecord) =>
      (stored === undefined ? (this.events.get(id) ?? this.events.get(spelling))?.order : undefined) ??
      Number.MAX_SAFE_INTEGER;
    const compare = (a = '', b = '') => (a < b ? -1 : Number(a > b));
    return records.sort((a, b) => order(a) - order(b) || compare(a.stored, b.stored) || compare(a.id, b.id));
  }

  /** The events of a job of the file, or else of a stored schedule. */
  eventsNamed(target: string): ScheduledEvent[] {
    const ofFile = this.#fromFile.filter(
      ({ job, declared }) => job === target || declared.options.formerly?.includes(target),
    );
    return ofFile.length > 0 || this.declarations.jobs.has(target) ? ofFile : this.eventsOfStored(target);
  }

  /** The events of a stored schedule that is in memory, even if a job has its id as a name. */
  eventsOfStored(id: string): ScheduledEvent[] {
    return this.#stored.get(id) ?? [];
  }

  /** What `trigger` runs for a job's name. */
  sourceNamed(job: string): RunSource | undefined {
    return (
      this.eventsNamed(job).find(({ stored }) => stored === undefined) ??
      this.#looseSource(this.declarations.formerNames.present(job))
    );
  }

  /** The source of a recorded run that has no existing stored schedule. A run whose event has gone can never start, but may still hold its job's lock. */
  sourceOf({
    event,
    job,
    stored,
    follower,
    kind,
    asked,
  }: Pick<RunRecord, 'event' | 'job' | 'stored' | 'follower' | 'kind' | 'asked'>): RunSource {
    const following = follower !== undefined && this.events.get(follower);
    if (following) return following.asSourceOf(event);
    const own = this.events.get(event);
    if (own && stored === undefined) return own;
    // What a person or a run has asked of a job goes to whichever action the job has now.
    const isOfJob = stored === undefined && (kind !== undefined || asked !== undefined);
    const named =
      isOfJob &&
      (kind === 'part'
        ? this.#looseSource(this.declarations.formerNames.present(job))
        : this.sourceNamed(job));
    if (named)
      return named.id === event
        ? named
        : Object.create(named, { id: { value: event }, lock: { value: named.lock } });
    if (kind === 'part') return absentSource(event, job, this.declarations);
    const lock = stored ?? this.#fromFile.find((other) => other.job === job)?.lock ?? event;
    return goneSource({ id: event, job, stored, lock }, this.declarations);
  }

  /** A stored schedule's events, or undefined if this process cannot read it. `tells` logs any problem. */
  read(record: ScheduleRecord, tells = true): DeclaredEvent[] | undefined {
    const fields = { job: record.job, schedule: record.id };
    try {
      const events = eventsOf(record, this.declarations);
      for (const warning of tells && events[0] ? this.declarations.warningsOnDays(events[0]) : [])
        if (this.#warned.size < this.#warned.add(warning).size)
          this.log.write('warn', `The stored schedule ${quote(record.id)}: ${warning}`, fields);
      return events;
    } catch (error) {
      if (tells)
        this.log.write(
          'error',
          `The stored schedule ${quote(record.id)} cannot run: ${messageOf(error)}`,
          fields,
        );
      return undefined;
    }
  }

  #enter(event: ScheduledEvent, id: string): void {
    event.goBy(id);
    this.events.set(id, event);
  }

  /** Finds an unused id. An edited event keeps its first id, which a later event may also be given. */
  #freeId({ job, spelledId }: ScheduledEvent, leaving?: Set<string>): string {
    let id = spelledId;
    while (this.events.has(id) || leaving?.has(id)) id = eventId(job, id);
    return id;
  }

  #looseSource(job: string): RunSource | undefined {
    const { jobs, config } = this.declarations;
    const named = jobs.get(job);
    if (named && !this.#loose.has(job))
      this.#loose.set(job, looseSource(looseId(this.name, job), job, named, config));
    return this.#loose.get(job);
  }

  #replaceStored(id: string, wanted: DeclaredEvent[], difference: Difference): void {
    const events = this.#replace(this.#stored.get(id) ?? [], wanted, idsOf(this.name, wanted), difference);
    if (events.length > 0) this.#stored.set(id, events);
    else this.#stored.delete(id);
  }

  #replace(
    old: ScheduledEvent[],
    wanted: DeclaredEvent[],
    ids: string[],
    difference: Difference,
  ): ScheduledEvent[] {
    const { config } = this.declarations;
    const staying = old.length > 0 ? new Set(ids) : undefined;
    const kept = new Map<string, ScheduledEvent>();
    for (const event of old) {
      if (staying?.has(event.spelledId)) {
        kept.set(event.spelledId, event);
        continue;
      }
      event.removed = true;
      this.events.delete(event.id);
      difference.removed.push(event);
    }
    const events = wanted.map((declared, index) => {
      let event = kept.get(ids[index] as string);
      if (event) {
        event.redefine(declared, config);
        difference.kept.push(event);
      } else {
        event = new ScheduledEvent(ids[index] as string, declared, config);
        this.#enter(event, this.#freeId(event));
        difference.added.push(event);
      }
      event.order = this.#order++;
      return event;
    });

    linkSiblings(events);
    return events;
  }
}
