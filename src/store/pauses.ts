import { UsageError } from '../util/errors.js';
import { posting } from './notices.js';
import { EVERY_JOB, PAUSES, type PauseRecord } from './records.js';
import { inserts, overwriting } from './sql/bulk.js';
import { type Database, type Statement, select, type Value } from './sql/database.js';

export function holdInWords(reason: string): string {
  return `Every job is paused: ${reason}. To let it run, use: clockwork resume --all`;
}

/** A pause that has ended keeps its row until the leader has recorded what it held. */
export class Pauses {
  constructor(readonly db: Database) {}

  /** Pauses `target`, or with `resumed` lifts its pause if it has one. */
  async put(pause: PauseRecord): Promise<void> {
    const { db } = this;
    const lift = 'UPDATE pauses SET resumed = ? WHERE clock = ? AND target = ? AND resumed IS NULL';
    const change: Statement[] =
      pause.resumed === undefined
        ? inserts(
            db,
            PAUSES,
            [pause],
            `${overwriting(PAUSES)} WHERE pauses.reason IS NULL OR pauses.resumed IS NOT NULL`,
          )
        : [[lift, pause.resumed, db.clock, pause.target]];
    await db.write([
      ...change,
      ...posting(db, [{ topic: 'pauses', job: '', items: [`\t${pause.target}`] }]),
      db.wake,
    ]);
  }

  /** Why no run at all may start, if so. */
  async hold(): Promise<string | undefined> {
    const [record] = await this.records([EVERY_JOB]);
    return record?.resumed === undefined ? record?.reason : undefined;
  }

  /** Throws if no run may start. Call it before asking for a run and waiting for it. */
  async refuseIfHeld(): Promise<void> {
    const reason = await this.hold();
    if (reason) throw new UsageError(holdInWords(reason));
  }

  /** The pauses of all targets or `among` these, whether or not they have ended. */
  records(among?: string[]): Promise<PauseRecord[]> {
    return among ? this.#select(`target ${this.db.inList}`, JSON.stringify(among)) : this.#select('true');
  }

  /** The pauses that hold at `now`, of all targets or `among` these. */
  async current(among?: string[], now = Date.now()): Promise<PauseRecord[]> {
    const records = await this.records(among);
    return records.filter(({ resumed, until }) => resumed === undefined && !(until && until <= now));
  }

  /** The targets of the pauses that hold at `now`. */
  async paused(among?: string[], now?: number): Promise<string[]> {
    return (await this.current(among, now)).map(({ target }) => target);
  }

  /** The pauses that have not ended, in order of target, starting past `after`. */
  page(after: string, limit: number, now: number): Promise<PauseRecord[]> {
    return this.#select(
      'target > ? AND resumed IS NULL AND coalesce(until > ?, true) ORDER BY target LIMIT ?',
      after,
      now,
      limit,
    );
  }

  /** The pauses that will end by themselves, the soonest first. */
  ending(limit: number, now: number): Promise<PauseRecord[]> {
    return this.#select('resumed IS NULL AND until > ? ORDER BY until LIMIT ?', now, limit);
  }

  async #select(condition: string, ...values: Value[]): Promise<PauseRecord[]> {
    const sql = `SELECT ${PAUSES.columns} FROM pauses WHERE clock = ? AND ${condition}`;
    return (await select(this.db, sql, this.db.clock, ...values)).map(PAUSES.read);
  }
}
