import type { DeclaredEvent } from '../define/declared-event.js';
import { type Rules, rulesOf } from '../define/options.js';
import type { Action } from '../define/public-types.js';
import type { Rivals, RunSource } from '../run/run-source.js';
import { eventId } from '../store/ids.js';
import { EVENTS, type EventRecord } from '../store/records.js';
import type { Zone } from '../time/zone.js';
import { Cursor } from './cursor.js';
import type { Edit } from './edits/edits.js';
import { hostZoneName } from './edits/former-schedule.js';

/** An event on a running clock: what was declared, and how far it has got. */
export class ScheduledEvent extends Cursor implements EventRecord, RunSource {
  declared!: DeclaredEvent;
  rules!: Rules;
  /** How long after each due time it starts. */
  delay = 0;

  removed = false;
  /** Off the agenda while an async `if` makes up its mind. */
  asking = false;
  /** Its place in the clock file, which is the order of runs that are due together. */
  order = 0;
  /** When it is on the agenda for. Entries for any other time are stale. */
  wake: number | undefined;
  /** When this process first saw it, which still counts if the store was away at the time. */
  seenAt: number | undefined;
  /** It is an `@reboot` event that the clock started with. */
  isBooted = false;
  /** Whether the store had no state for it when this process first saw it. */
  isNew = false;
  /** An edit that has not taken effect, since the old schedule, which is still `schedule`, owes runs. */
  edit: (Edit & { was: EventRecord }) | undefined;
  /** The id that its job, schedule and zone give. Its `id` is the one that it had before any edit. */
  readonly spelledId: string;
  /** The events of its `at` list, itself among them. They share a lock, and any `limit`. */
  siblings: ScheduledEvent[] | undefined;

  /** A pause held it until this time, so lateness counts from this time. */
  heldUntil: number | undefined;
  rivals: Rivals | undefined;

  constructor(id: string, declared: DeclaredEvent, defaults: Rules) {
    super(id, declared.schedule);
    this.spelledId = id;
    this.redefine(declared, defaults);
  }

  get job(): string {
    return this.declared.job;
  }

  get text(): string {
    return this.schedule.text;
  }

  get kind(): EventRecord['kind'] {
    return this.schedule.kind;
  }

  get lock(): string {
    return this.stored ?? (this.siblings?.[0] ?? this).id;
  }

  get tz(): string | undefined {
    return this.declared.tz;
  }

  get spelling(): string | undefined {
    return this.spelledId === this.id ? undefined : this.spelledId;
  }

  get hostZone(): string | undefined {
    return this.tz === undefined ? hostZoneName() : undefined;
  }

  get zone(): Zone {
    return this.schedule.zone;
  }

  get stored(): string | undefined {
    return this.declared.origin?.stored;
  }

  get action(): Action {
    return this.declared.action;
  }

  get version(): number | undefined {
    return this.declared.origin?.version;
  }

  get changed(): number | undefined {
    return this.declared.origin?.changed;
  }

  get born(): number | undefined {
    return this.declared.origin?.born;
  }

  /** As the store is to have it, which is on its old schedule while an edit has yet to take effect. */
  get record(): EventRecord {
    if (!this.edit) return this;
    const { job, text, tz, spelling, hostZone, version } = this.edit.was;
    return { ...EVENTS.copy(this), job, text, tz, spelling, hostZone, version };
  }

  get lacksAction(): boolean | undefined {
    return this.declared.origin?.lacksAction;
  }

  get args(): string | undefined {
    return this.declared.options.args;
  }

  /** Takes an edit that left its job and schedule as they were. */
  redefine(declared: DeclaredEvent, defaults: Rules): void {
    this.declared = declared;
    if (!this.edit) this.schedule = declared.schedule;
    this.rules = rulesOf(defaults, declared.options);
    this.goBy(this.id);
  }

  /** Counts `runs` more towards its `limit`, and gives the events that this has changed. */
  tally(runs: number): ScheduledEvent[] {
    if (this.schedule.limit === undefined) return [];
    const siblings = this.siblings ?? [this];
    const total = Math.max(...siblings.map(({ counted = 0 }) => counted)) + runs;
    const behind = siblings.filter(({ counted = 0 }) => counted !== total);
    for (const event of behind) event.count(total);
    return behind;
  }

  /** A follower's runs for each event that it follows have an id, and a lock, of their own. */
  asSourceOf(id: string): RunSource {
    return id === this.id ? this : Object.create(this, { id: { value: id }, lock: { value: id } });
  }

  goBy(id: string): void {
    this.id = id;
    // The id ends in a digest, which gives each event a share that is even and the same on every host.
    this.delay = delayOf(this.id, this.rules.jitter);
  }
}

/** An event's share of its jitter, which is the same in every process. */
export function delayOf(event: string, jitter: number): number {
  return jitter && Math.floor((Number.parseInt(event.slice(-8), 16) / 2 ** 32) * jitter);
}

export function linkSiblings(events: ScheduledEvent[]): void {
  let siblings: ScheduledEvent[] = [];
  for (const event of events) {
    const { origin, options } = event.declared;
    event.siblings = undefined;
    if (!origin || !Array.isArray(options.at)) continue;
    if (siblings[0]?.declared.origin !== origin) siblings = [];
    siblings.push(event);
    event.siblings = siblings;
  }
}

/**
 * The ids of `events`, in order. An event is known by its clock, job, schedule and own zone, and exact
 * twins by their order. Stores hold these ids, so the recipe must never change.
 */
export function idsOf(clock: string, events: DeclaredEvent[], onTwin?: (index: number) => void): string[] {
  const twins = new Map<string, number>();
  return events.map(({ job, schedule, options, origin }, index) => {
    const zone = options.tz?.trim().toLowerCase() ?? '';
    const identity = `${clock}\n${options.written ?? job}\n${schedule.key}\n${zone}\n${origin?.stored ?? ''}`;
    const id = eventId(job, identity);
    const earlier = twins.get(id) ?? 0;
    twins.set(id, earlier + 1);
    if (earlier === 1) onTwin?.(index);
    return earlier === 0 ? id : eventId(job, `${identity}\n${earlier}`);
  });
}

/** The events of a file whose job name is used with more than one function. */
export function rivalsAmong(events: DeclaredEvent[]): Map<DeclaredEvent, Rivals> {
  const actions = new Map<string, Action>();
  const shared = new Set<string>();
  for (const { job, action } of events) {
    if ((actions.get(job) ?? action) !== action) shared.add(job);
    actions.set(job, action);
  }
  const bySchedule = new Map<string, Rivals>();
  const rivals = new Map<DeclaredEvent, Rivals>();
  for (const event of shared.size > 0 ? events : []) {
    if (!shared.has(event.job)) continue;
    const [id] = idsOf('', [event]) as [string];
    const alike = bySchedule.get(id) ?? { twins: 0 };
    alike.twins++;
    bySchedule.set(id, alike);
    rivals.set(event, alike);
  }
  return rivals;
}
