// Reads a clock's events, and what its last leader noted of its file.
import { EVENTS, type EventRecord, type Rename } from './records.js';
import { type Database, names, type Statement, select, type Value } from './sql/database.js';

/** A place in the order of due times. */
export interface DueMark {
  next: number;
  event: string;
}

export type DueEvent = DueMark & Pick<EventRecord, 'job' | 'kind'> & { stored: string };

export const FIRST_DUE: DueMark = { next: -1, event: '' };

export class Events {
  constructor(readonly db: Database) {}

  /** The event with this id, or undefined if it is unknown or removed. */
  async find(id: string): Promise<EventRecord | undefined> {
    return (await this.#select('events WHERE clock = ? AND id = ? AND removed + 0 = 0', id))[0];
  }

  /** The ids of the stored schedules that have an event, which can include a just-removed schedule. */
  async storedIds(): Promise<string[]> {
    const sql = 'SELECT stored FROM events WHERE clock = ? AND stored IS NOT NULL AND removed = 0';
    return (await select(this.db, sql, this.db.clock)).flat() as string[];
  }

  /** The clock file's events that are not removed, ordered by job and then by id. */
  ofFile({
    job,
    after,
    limit,
  }: {
    job?: string;
    after?: EventRecord;
    limit?: number;
  } = {}): Promise<EventRecord[]> {
    return this.#select(
      `${this.db.by('events', 'events_of_file')} WHERE clock = ? AND stored IS NULL AND removed = 0
        AND ${job === undefined ? '(job, id) > (?, ?)' : 'job = ? AND id > ?'} ORDER BY job, id LIMIT ?`,
      ...[job ?? after?.job ?? '', after?.id ?? '', limit ?? Number.MAX_SAFE_INTEGER],
    );
  }

  /** The names of the jobs that have an event in the clock file. */
  jobs(limit: number): Promise<string[]> {
    const { db } = this;
    const from = `${db.by('events', 'events_of_file')} WHERE clock = ? AND stored IS NULL AND removed = 0`;
    return names(db, 'job', [from, db.clock], limit);
  }

  /** The due index: the events of stored schedules that are due after `mark` and no later than `until`, earliest first. */
  async due(mark: DueMark, until: number, limit: number): Promise<DueEvent[]> {
    const { db } = this;
    const next = db.storedNext ?? 'next';
    const rows = await select(
      db,
      `SELECT next, id, job, stored, kind FROM ${db.by('events', 'events_due')} WHERE clock = ? AND stored IS NOT NULL AND removed = 0
        AND (${next}, id) > (?, ?) AND ${next} <= ? ORDER BY ${next}, id LIMIT ?`,
      ...[db.clock, mark.next, mark.event, until, limit],
    );
    return rows.map(([next, event, job, stored, kind]) => ({ next, event, job, stored, kind }) as DueEvent);
  }

  /** Whether a live event or a stored schedule has one of these jobs. Undefined if the clock has neither at all. */
  async hasAnyJob(jobs: string[]): Promise<boolean | undefined> {
    const { db } = this;
    // Without an order, PostgreSQL gathers all of a million rows before it takes the first.
    const first = (table: string, condition: string, ...values: string[]): Statement => [
      `SELECT 1 FROM ${table} WHERE clock = ? AND ${condition} LIMIT 1`,
      ...[db.clock, ...values],
    ];
    const [events, schedules, ...shared] = await db.read([
      first('events', 'removed = 0 ORDER BY id'),
      first('schedules', 'true ORDER BY id'),
      first(
        'events',
        `stored IS NULL AND removed = 0 AND job ${db.inList} ORDER BY job`,
        JSON.stringify(jobs),
      ),
      first('schedules', `job ${db.inList} ORDER BY job`, JSON.stringify(jobs)),
    ]);
    return events?.length || schedules?.length ? shared.flat().length > 0 : undefined;
  }

  /** The removed events that had one of these ids, or spellings. */
  async removed(ids: string[]): Promise<EventRecord[]> {
    const { db } = this;
    const any = `SELECT 1 FROM ${db.by('events', 'events_removed')} WHERE clock = ? AND removed = 1 LIMIT 1`;
    if ((await select(db, any, db.clock)).length === 0) return [];
    const among = (table: string, column: string) =>
      this.#select(
        `${table} WHERE clock = ? AND ${column} IS NOT NULL AND removed + 0 = 1 AND ${column} ${db.inList}`,
        JSON.stringify(ids),
      );
    return [
      ...(await among('events', 'id')),
      ...(await among(db.by('events', 'events_by_spelling'), 'spelling')),
    ];
  }

  async renames(): Promise<Rename[]> {
    const rows = await select(
      this.db,
      'SELECT job, former, time FROM renames WHERE clock = ?',
      this.db.clock,
    );
    return rows.map(([job, former, time]) => ({ job, former, time }) as Rename);
  }

  /** What the last leader noted of its clock file, for readers that do not have the file. */
  outline(): Promise<string | undefined> {
    return this.#note('SELECT outline FROM outlines WHERE clock = ?');
  }

  /** The file's settings that affect stored schedules' times, as they were when those times were computed. */
  context(): Promise<string | undefined> {
    return this.#note('SELECT context FROM clocks WHERE name = ?');
  }

  async #note(sql: string): Promise<string | undefined> {
    return ((await select(this.db, sql, this.db.clock))[0]?.[0] ?? undefined) as string | undefined;
  }

  /** The first `?` of `from` is bound to the clock's name. */
  async #select(from: string, ...values: Value[]): Promise<EventRecord[]> {
    const { db } = this;
    return (await select(db, `SELECT ${db.packed(EVENTS.columns)} FROM ${from}`, db.clock, ...values)).map(
      EVENTS.read,
    );
  }
}
