// What is remembered of events, stored schedules, pauses and rates, and of who holds a clock. Runs are in `runs/run.ts`.
import type { Schedule } from '../time/schedule.js';
import { NEVER } from '../time/units.js';
import { json, maybe, type RecordOf, Table, text, whole } from './sql/table.js';

/** What an event carries from an edit until its first due time after it. */
export interface Carried {
  /** That first due time, if there is one. */
  next?: number;
  /** The last due time before the edit. */
  due?: number;
  /** The local time of `due`, if the schedule was for a time of day. */
  wall?: number;
}

/** Times are milliseconds since 1970. */
const CURSOR = {
  id: text(),
  /** Every due time up to here is accounted for. */
  through: whole,
  /** The due time from which the period counts. */
  anchor: maybe(whole),
  last: maybe(whole),
  /** NEVER when there is none. */
  next: {
    ...whole,
    read: (time: unknown) => (time ?? NEVER) as number,
    write: (time: number) => (time < NEVER ? time : null),
  },
  /** Due times from here to `through` are used up, even once their history is pruned. */
  since: whole,
  /** Earlier stretches like that, oldest first. They matter after the machine's clock is set back. */
  used: json<[from: number, to: number][]>(),
  carried: json<Carried>(),
  /** How many runs have counted towards a `limit`. */
  counted: maybe(whole),
};

const EVENT = {
  ...CURSOR,
  job: text(),
  /** The schedule as a user would write it. */
  text: { ...text(), name: 'schedule' },
  /** Absent on a recurring event from format 1 or 2, until a leader writes the event again. */
  kind: maybe(text<Schedule['kind']>()),
  /** The zone's name, unless it is the host's. */
  tz: maybe(text()),
  /** The id of the stored schedule that it comes from. */
  stored: maybe(text()),
  /** The stored schedule's `version` and `born`, when a leader last read it. */
  version: maybe(whole),
  born: maybe(whole),
  /** An event keeps its id through edits. This is the id that it would have if it were new, where that differs. */
  spelling: maybe(text()),
  /** The name of the host's zone, for an event that goes by it. */
  hostZone: maybe(text()),
};

/** How far an event has got. */
export type EventState = RecordOf<typeof CURSOR>;
/** An event as the store lists it. A stored one-off has one only until it is due. */
export type EventRecord = RecordOf<typeof EVENT>;
export const EVENTS = new Table<EventRecord>('events', ['id'], EVENT);

const SCHEDULE = {
  id: text(),
  job: text(),
  /** JSON. */
  definition: text(),
  /** When it was given this job and definition. */
  changed: maybe(whole),
  /** A random number that is replaced at each change. */
  version: maybe(whole),
  /** Its first version. So a schedule that was removed and set again can be told from one that was only changed. */
  born: maybe(whole),
  /** Of a one-off with a `maxWait`: the time of the first `set` that its run stands for. */
  firstSet: maybe(whole),
};

/** A stored schedule. One that is being set also has a `guess` at when it is first due, and may be wanted only `ifNew`. */
export type ScheduleRecord = RecordOf<typeof SCHEDULE> & { guess?: number; ifNew?: boolean };
export const SCHEDULES = new Table<ScheduleRecord>('schedules', ['id'], SCHEDULE);

const PAUSE = {
  /** A job, `EVERY_JOB`, or what `scheduleTarget` gives. */
  target: text(),
  /** When it was lifted. */
  resumed: maybe(whole),
  /** When it ends by itself. */
  until: maybe(whole),
  /** The reason for a pause that no person asked for. Such a pause holds every run. */
  reason: maybe(text()),
};

export type PauseRecord = RecordOf<typeof PAUSE>;
export const PAUSES = new Table<PauseRecord>('pauses', ['target'], PAUSE);

/** The target of a pause of every job. No name is empty. */
export const EVERY_JOB = '';
/** No name has a tab, so a schedule may have the id of a job and still be paused alone. */
const OF_SCHEDULE = 'schedule\t';

export function scheduleTarget(id: string): string {
  return OF_SCHEDULE + id;
}

/** The id of the schedule that a pause's target names, or undefined if the target names jobs. */
export function scheduleIn(target: string): string | undefined {
  return target.startsWith(OF_SCHEDULE) ? target.slice(OF_SCHEDULE.length) : undefined;
}

/** The targets whose pause holds an event, the widest first. */
export function pauseTargets({ job, stored }: { job: string; stored?: string | undefined }): string[] {
  return stored === undefined ? [EVERY_JOB, job] : [EVERY_JOB, job, scheduleTarget(stored)];
}

const PERMIT = {
  id: text(),
  rate: text(),
  every: whole,
  /** One period after the attempt began, once that is known. */
  until: maybe(whole),
};

/** An attempt's share of a rate. */
export type Permit = RecordOf<typeof PERMIT>;
export const PERMITS = new Table<Permit>('permits', ['id'], PERMIT);

/** A job that had another name until `time`. */
export interface Rename {
  job: string;
  former: string;
  time: number;
}

/** A process that holds a clock. */
export interface Holder {
  host: string;
  pid: number;
  /** Tells the process from a later one with the same pid. */
  process: string;
  /** A digest of its events, by which a standby can tell that its own differ. */
  events: string;
  /** The command that it runs, if it holds the clock only until that is done. */
  command?: string;
  /** The name in its project's package.json. */
  application?: string;
}
