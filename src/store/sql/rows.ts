import { NEVER } from '../../time/units.js';
import type { Cause, EventRecord, EventState, Outcome, RunRecord, ScheduleRecord } from '../records.js';
import type { ColumnType, Row } from './database.js';

/** How one kind of record goes to and from a table's columns. */
export interface Shape<T> {
  columns: Record<string, ColumnType>;
  toRow(record: T): unknown[];
  fromRow(row: Row): T;
}

export function namesOf({ columns }: { columns: object }): string {
  return Object.keys(columns).join(', ');
}

/** A row as the tuple that its columns make it, with nothing for NULL. */
export function tuple<T extends unknown[]>(row: Row): T {
  return row.map((value) => value ?? undefined) as T;
}

export const STATE: Shape<EventState> = {
  columns: {
    id: 'text',
    through: 'bigint',
    anchor: 'bigint',
    last: 'bigint',
    next: 'bigint',
    since: 'bigint',
    used: 'text',
    carried: 'text',
    counted: 'bigint',
    lane: 'text',
  },
  // JSON has no infinity, so NEVER becomes NULL.
  toRow: (s) => [
    s.id,
    s.through,
    s.anchor,
    s.last,
    s.next,
    s.since,
    s.used && JSON.stringify(s.used),
    s.carried && JSON.stringify(s.carried),
    s.counted,
    s.lane,
  ],
  fromRow(row) {
    const [id, through, anchor, last, next = NEVER, since, used, carried, counted, lane] =
      tuple<[string, number, number, number, number | undefined, number, string, string, number, string]>(
        row,
      );
    return {
      id,
      through,
      anchor,
      last,
      next,
      since,
      used: used && JSON.parse(used),
      carried: carried && JSON.parse(carried),
      counted,
      lane,
    };
  },
};

export const EVENT: Shape<EventRecord> = {
  columns: {
    ...STATE.columns,
    job: 'text',
    schedule: 'text',
    tz: 'text',
    stored: 'text',
    spelling: 'text',
    host_zone: 'text',
    kind: 'text',
    removed: 'bigint',
  },
  toRow: (event) => [
    ...STATE.toRow(event),
    event.job,
    event.text,
    event.tz,
    event.stored,
    event.spelling,
    event.hostZone,
    event.kind,
    0,
  ],
  fromRow(row) {
    const [job, text, tz, stored, spelling, hostZone, kind] = tuple<
      [string, string, string, string, string, string, EventRecord['kind']]
    >(row.slice(-8));
    // Written out, since adding fields to an object that is already made is slow for a large clock.
    const { id, through, anchor, last, next, since, used, carried, counted, lane } = STATE.fromRow(row);
    return {
      id,
      through,
      anchor,
      last,
      next,
      since,
      used,
      carried,
      counted,
      lane,
      job,
      text,
      tz,
      stored,
      spelling,
      hostZone,
      kind,
    };
  },
};

/** The columns that a run has from the moment it is claimed. */
const CLAIM_COLUMNS = {
  due: 'bigint',
  event: 'text',
  job: 'text',
  stored: 'text',
  outcome: 'text',
  open: 'bigint',
  attempt: 'bigint',
  started: 'bigint',
  host: 'text',
  owner: 'text',
  offered: 'bigint',
  one_off: 'bigint',
} as const;

const claimRow = (r: RunRecord): unknown[] => [
  r.due,
  r.event,
  r.job,
  r.stored,
  r.outcome,
  r.open ? 1 : 0,
  r.attempt,
  r.started,
  r.host,
  r.owner,
  r.offered,
  r.oneOff && 1,
];

/** A new open run. It is written before its action starts, so it leaves out what it cannot have yet. */
export const CLAIM: Omit<Shape<RunRecord>, 'fromRow'> = { columns: CLAIM_COLUMNS, toRow: claimRow };

export const RUN: Shape<RunRecord> = {
  columns: {
    ...CLAIM_COLUMNS,
    until: 'bigint',
    finished: 'bigint',
    error: 'text',
    stack: 'text',
    child: 'text',
    args: 'text',
    output: 'text',
    asked: 'bigint',
    cause: 'text',
    retry_at: 'bigint',
    passes_on: 'text',
    follower: 'text',
    per_limits: 'text',
    dismissed: 'bigint',
  },
  toRow: (r) => [
    ...claimRow(r),
    r.until,
    r.finished,
    storable(r.error),
    storable(r.stack),
    r.child,
    r.args,
    storable(r.output),
    r.asked,
    r.cause,
    r.retryAt,
    r.passesOn,
    r.follower,
    r.perLimits,
    r.dismissed,
  ],
  fromRow(row) {
    const [due, event, job, stored, outcome, open, attempt, started, host, owner, offered, oneOff] =
      tuple<[number, string, string, string, Outcome, number, number, number, string, string, number, 1?]>(
        row,
      );
    const [until, finished, error, stack, child, args, output, asked] = tuple<
      [number, number, string, string, string, string, string, number]
    >(row.slice(-14));
    const [cause, retryAt, passesOn, follower, perLimits, dismissed] = tuple<
      [Cause?, number?, string?, string?, string?, number?]
    >(row.slice(-6));
    const claim = {
      due,
      event,
      job,
      stored,
      outcome,
      open: open === 1,
      attempt,
      started,
      host,
      owner,
      offered,
      oneOff: oneOff && (true as const),
    };
    return Object.assign(claim, {
      until,
      finished,
      error,
      stack,
      child,
      args,
      output,
      asked,
      cause,
      retryAt,
      passesOn,
      follower,
      perLimits,
      dismissed,
    });
  },
};

/** What the owner of an attempt may change. The first three columns say which attempt it is. */
export const REPORT: Omit<Shape<RunRecord>, 'fromRow'> = {
  columns: {
    due: 'bigint',
    event: 'text',
    owner: 'text',
    job: 'text',
    host: 'text',
    outcome: 'text',
    open: 'bigint',
    attempt: 'bigint',
    started: 'bigint',
    finished: 'bigint',
    error: 'text',
    stack: 'text',
    child: 'text',
    output: 'text',
  },
  toRow: (r) => [
    r.due,
    r.event,
    r.owner,
    r.job,
    r.host,
    r.outcome,
    r.open ? 1 : 0,
    r.attempt,
    r.started,
    r.finished,
    storable(r.error),
    storable(r.stack),
    r.child,
    storable(r.output),
  ],
};

/** PostgreSQL refuses a NUL or half a surrogate pair, and would fail the whole tick for one. */
function storable(text: string | undefined): string | undefined {
  return text?.toWellFormed().replaceAll('\0', '\uFFFD');
}

export const SCHEDULE = {
  columns: { id: 'text', job: 'text', definition: 'text', changed: 'bigint' },
} as const;

export function scheduleFromRow(row: Row): ScheduleRecord {
  const [id, job, definition, changed] = tuple<[string, string, string, number]>(row);
  return { id, job, definition, changed };
}
