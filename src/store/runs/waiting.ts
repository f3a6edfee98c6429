// Pending runs as a leader reads them: a few at a time, by what it needs next. There may be millions. Each search goes on from a
// place, since the head of an index fills with dead entries while any old transaction is open.
import { WHERE } from '../migrations/004-waiting.js';
import { type Database, names, type Statement, select } from '../sql/database.js';
import { LANES, RUNS, type RunKey, type RunRecord } from './run.js';

/** A place in a lane, or in the order of deadlines. A search gives what comes after it. */
export interface Place extends RunKey {
  readonly time: number;
}

/** The place just before all the runs that have this time. */
export function placeBefore(time: number): Place {
  return { time, due: -1, event: '' };
}

export interface LaneQuery {
  job: string;
  lane: string;
  from: Place;
  limit: number;
  /** Of the runs that are ready after this, only the first is given. */
  until?: number | undefined;
}

/** Enough rows to tell whether the line for a lock is longer than is ever allowed. */
const MOST_OF_A_LOCK = 1002;

export class Waiting {
  constructor(readonly db: Database) {}

  /** The jobs that have a pending run. */
  jobs(): Promise<string[]> {
    return names(this.db, 'job', [this.#from(), this.db.clock], Number.MAX_SAFE_INTEGER);
  }

  /** A job's lanes whose names lie between `after` and `before`. With `length`, only one lane for each prefix of that length. */
  lanes(job: string, after: string, before: string, limit: number, length?: number): Promise<string[]> {
    const from: Statement = [`${this.#from()} AND job = ? AND lane < ?`, this.db.clock, job, before];
    return names(this.db, 'lane', from, limit, after, (last) =>
      length ? `substr(${last}, 1, ${length}) || '~'` : last,
    );
  }

  /** The next runs of each lane. */
  async read(lanes: LaneQuery[]): Promise<RunRecord[][]> {
    const searches = lanes.map(({ job, lane, ...query }) =>
      this.#search('ready', [`${this.#from()} AND job = ? AND lane = ?`, job, lane], query),
    );
    const rows = await this.db.read(searches.flat());
    return searches.map(({ length }, index) =>
      rows.splice(0, length).flat().slice(0, lanes[index]?.limit).map(RUNS.read),
    );
  }

  /** The runs with the next deadlines. Of those after `until`, only the first is given. */
  async byDeadline(from: Place, until: number, limit: number): Promise<RunRecord[]> {
    const search = this.#search('deadline', [`${this.#from('runs_by_deadline')} AND deadline IS NOT NULL`], {
      from,
      until,
      limit,
    });
    return (await this.db.read(search)).flat().slice(0, limit).map(RUNS.read);
  }

  /** For each overlap lock, the runs that have it, and then the first of those that are in line for it. */
  async ofLocks(locks: string[], limit = MOST_OF_A_LOCK): Promise<RunRecord[]> {
    const { db } = this;
    const own = `SELECT due FROM ${this.#from('runs_by_lock')} AND lock = c0`;
    // Most locks have no pending run, so this first query rules them out.
    const held = await select(
      db,
      `SELECT c0 FROM (${db.rows(['text'])}) AS input WHERE (${own} LIMIT 1) IS NOT NULL`,
      JSON.stringify(locks.map((lock) => [lock])),
      db.clock,
    );
    const sql = `SELECT ${db.packed(RUNS.columns)} FROM ${this.#from('runs_by_lock')} AND lock = ? ORDER BY lane, ready, due LIMIT ?`;
    return held.length === 0
      ? []
      : (await db.read(held.map(([lock]) => [sql, db.clock, lock as string, limit]))).flat().map(RUNS.read);
  }

  /** Whether any run of the job is in line for a lock. */
  async hasLine(job: string): Promise<boolean> {
    const [runs = []] = await this.read([{ job, lane: LANES.overlap, from: placeBefore(0), limit: 1 }]);
    return runs.length > 0;
  }

  #search(
    time: string,
    [table, ...values]: Statement,
    { from, limit, until }: Omit<LaneQuery, 'job' | 'lane'>,
  ): Statement[] {
    const after = (place: Place, most: number, last = Number.MAX_SAFE_INTEGER): Statement => [
      `SELECT ${this.db.packed(RUNS.columns)} FROM ${table} AND (${time}, due, event) > (?, ?, ?) AND ${time} <= ? ORDER BY ${time}, due, event LIMIT ?`,
      ...[this.db.clock, ...values, place.time, place.due, place.event, last, most],
    ];
    return [after(from, limit, until), ...(until === undefined ? [] : [after(placeBefore(until + 1), 1)])];
  }

  #from(index = 'runs_waiting'): string {
    return `${this.db.by('runs', index)} WHERE clock = ? AND ${WHERE.waiting}`;
  }
}
