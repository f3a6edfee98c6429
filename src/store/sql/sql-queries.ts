import { STATE_OF_RUN } from '../migrations/003-fields.js';
import type { MarkQuery, OpenCount, Queries, RunMark } from '../queries.js';
import type { EventRecord, RunRecord, RunState } from '../records.js';
import type { Database, Row, Statement, Value } from './database.js';
import { EVENT, namesOf, tuple } from './rows.js';
import { recentRuns } from './runs.js';

export class SqlQueries implements Queries {
  constructor(
    readonly db: Database,
    readonly clock: string,
  ) {}

  async outline(): Promise<string | undefined> {
    return (await this.#rows('SELECT outline FROM outlines WHERE clock = ?', this.clock))[0]?.[0] as
      | string
      | undefined;
  }

  async jobs(having: Parameters<Queries['jobs']>[0], limit: number): Promise<string[]> {
    const { db, clock } = this;
    const [table, index, condition] = (
      {
        events: ['events', 'events_of_file', 'stored IS NULL AND removed = 0'],
        schedules: ['schedules', 'schedules_by_job', 'definition IS NOT NULL'],
        failures: [
          'runs',
          'runs_by_state',
          `open = 0 AND outcome <> 'succeeded' AND ${STATE_OF_RUN} = 'failed'`,
        ],
      } as const
    )[having];
    const from = `FROM ${db.by(table, index)} WHERE clock = ? AND ${condition}`;
    // It steps from each name to the next, however many rows have it.
    const next = (last: string) => `(SELECT job ${from} AND job > ${last} ORDER BY job LIMIT 1)`;
    const rows = await this.#rows(
      `WITH RECURSIVE found (name, n) AS (SELECT ${next("''")}, 1 UNION ALL SELECT ${next('name')}, n + 1 FROM found WHERE name IS NOT NULL AND n < ?)
        SELECT name FROM found WHERE name IS NOT NULL`,
      ...[clock, clock, limit],
    );
    return rows.flat() as string[];
  }

  async fileEvents({ job, after, limit }: Parameters<Queries['fileEvents']>[0]): Promise<EventRecord[]> {
    const { db, clock } = this;
    const rows = await this.#packed(
      namesOf(EVENT),
      `FROM ${db.by('events', 'events_of_file')} WHERE clock = ? AND stored IS NULL AND removed = 0
        AND ${job === undefined ? '(job, id) > (?, ?)' : 'job = ? AND id > ?'} ORDER BY job, id LIMIT ?`,
      ...[clock, job ?? after?.job ?? '', after?.id ?? '', limit],
    );
    return rows.map(EVENT.fromRow);
  }

  async eventsOf(ids: string[]): Promise<EventRecord[]> {
    const { db, clock } = this;
    const events = db.lookUp(
      db.by('events', 'events_by_schedule'),
      `clock = ? AND ${db.byBytes('stored')} = c0`,
    );
    const rows = await this.#packed(
      namesOf(EVENT),
      `FROM (${db.rows(['text'])}) AS wanted ${events} WHERE removed = 0`,
      JSON.stringify(ids.map((id) => [id])),
      clock,
    );
    return rows.map(EVENT.fromRow);
  }

  async countSchedules(job: string, after: string, limit: number): ReturnType<Queries['countSchedules']> {
    const [row = []] = await this.#rows(
      `SELECT count(*), max(id) FROM (
        SELECT id FROM ${this.db.by('schedules', 'schedules_by_job')}
        WHERE clock = ? AND job = ? AND id > ? AND definition IS NOT NULL ORDER BY id LIMIT ?
      ) AS found`,
      ...[this.clock, job, after, limit],
    );
    const [count, last] = tuple<[number, string?]>(row);
    return { count, last: count < limit ? undefined : last };
  }

  async idsWithRuns(prefix: string, limit: number): Promise<string[]> {
    const stored = this.db.byBytes('stored');
    const rows = await this.#rows(
      `SELECT DISTINCT ${stored} FROM ${this.db.by('events', 'events_by_schedule')}
        WHERE clock = ? AND ${stored} >= ? AND ${stored} < ? ORDER BY ${stored} LIMIT ?`,
      ...[this.clock, prefix, `${prefix}\u{10ffff}`, limit],
    );
    return rows.flat() as string[];
  }

  async pauses(after: string | undefined, limit: number, now: number): Promise<string[]> {
    const rows = await this.#rows(
      `SELECT target FROM pauses WHERE clock = ? AND target ${after === undefined ? '>=' : '>'} ? AND resumed IS NULL
        AND coalesce(until > ?, true) ORDER BY target LIMIT ?`,
      ...[this.clock, after ?? '', now, limit],
    );
    return rows.flat() as string[];
  }

  async pauseEnds(limit: number, now: number): ReturnType<Queries['pauseEnds']> {
    const sql =
      'SELECT target, until FROM pauses WHERE clock = ? AND resumed IS NULL AND until > ? ORDER BY until LIMIT ?';
    const rows = await this.#rows(sql, this.clock, now, limit);
    return rows.map(tuple<[string, number]>).map(([target, until]) => ({ target, until }));
  }

  recentRuns(events: string[], count: number): Promise<RunRecord[][]> {
    return recentRuns(this.db, this.clock, events, count);
  }

  async marks({ job, state, since, before, limit }: MarkQuery): Promise<RunMark[]> {
    const { db, clock } = this;
    const closed = STATE_OF_RUN;
    const [from, ...values]: Statement =
      job === undefined
        ? ['runs WHERE true']
        : [
            `${db.by('runs', 'runs_by_state')} WHERE open = 0 AND outcome <> 'succeeded' AND ${closed} = ? AND job = ?`,
            state,
            job,
          ];
    const rows = await this.#packed(
      `due, event, job, stored, coalesce(finished, due), asked,
        CASE WHEN open <> 1 THEN ${closed} WHEN outcome = 'running' THEN outcome ELSE 'waiting' END`,
      `FROM ${from} AND clock = ? AND due >= ? AND (due, event) < (?, ?) ORDER BY due DESC, event DESC LIMIT ?`,
      ...[...values, clock, since, before.due, before.event, limit],
    );
    return rows
      .map(tuple<[number, string, string, string, number, number, RunState]>)
      .map(([due, event, job, stored, ended, asked, state]) => ({
        due,
        event,
        job,
        stored,
        ended,
        asked,
        state,
      }));
  }

  async openCounts(): Promise<OpenCount[]> {
    const { db, clock } = this;
    const rows = await this.#rows(
      `SELECT job, state, process, min(event), min(stored), count(*) FROM (
        SELECT job, event, stored,
          CASE WHEN offered IS NOT NULL THEN 'offered' WHEN outcome = 'running' THEN outcome ELSE 'waiting' END AS state,
          CASE WHEN outcome = 'running' THEN rtrim(rtrim(owner, '0123456789abcdefghijklmnopqrstuvwxyz'), ':') END AS process,
          CASE WHEN offered IS NOT NULL AND stored IS NULL THEN event END AS own_event
        FROM ${db.by('runs', 'runs_open')} WHERE clock = ? AND open = 1
      ) AS found GROUP BY job, state, process, own_event ORDER BY job`,
      clock,
    );
    return rows
      .map(tuple<[string, OpenCount['state'], string, string, string, number]>)
      .map(([job, state, process, event, stored, runs]) => ({ job, state, process, event, stored, runs }));
  }

  async #packed(columns: string, rest: string, ...values: Value[]): Promise<Row[]> {
    const packed = this.db.packed?.(columns);
    const rows = await this.#rows(`SELECT ${packed ?? columns} ${rest}`, ...values);
    return packed ? rows.map(([row]) => JSON.parse(row as string)) : rows;
  }

  async #rows(...statement: Statement): Promise<Row[]> {
    return (await this.db.read([statement]))[0] ?? [];
  }
}
