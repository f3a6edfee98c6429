// How other processes tell the leader that there is something to read. A notice is written in the transaction of the change
// that it tells of, and the leader deletes it in the transaction that deals with it. No row is written by both.
import { randomInt } from 'node:crypto';
import { inserts } from './sql/bulk.js';
import { type Database, type Statement, select, type Writer } from './sql/database.js';
import { maybe, Table, text, whole } from './sql/table.js';

export type Topic =
  /** The ids of stored schedules that have been set or removed. */
  | 'schedules'
  /** The ids of schedules that have been set, and will not be due for a while. */
  | 'later'
  /** The ids of schedules that have no due time to be found by: those for `@reboot`, and those that could not be read. */
  | 'start'
  /** The keys of runs that have been asked for, or have ended. With no keys, the job has runs in the lane `new`. */
  | 'runs'
  /** The ids of stored schedules that have been erased. The leader erases whatever it has written of them since. */
  | 'erased'
  /** The targets of pauses that have changed. */
  | 'pauses'
  /** The ids of requests. */
  | 'requests';

export interface Notice {
  topic: Topic;
  job: string;
  /** No item may contain a newline. */
  items: string[];
}

export interface NoticeRecord extends Notice {
  id: number;
  /** Notices are ordered by stamp, though a notice may commit after one with a later stamp. */
  stamp: number;
  /** Roughly how much the leader must read for this notice. A schedule with small args counts as 1. */
  size: number;
}

/** The notices of one topic and job that a leader has yet to read. */
export interface Stream extends Pick<Notice, 'topic' | 'job'> {
  /** The stamp to go on from. */
  from: number;
  /** The likely size of each notice. */
  size: number;
}

/** The largest size of a notice. */
export const LOT = 500;
const CHARACTERS_PER_SIZE = 1000;

const NOTICES = new Table<Omit<NoticeRecord, 'stamp'> & { stamp?: number }>('notices', ['id'], {
  id: whole,
  stamp: maybe(whole),
  topic: text(),
  job: text(),
  size: whole,
  items: {
    type: 'text',
    name: 'body',
    read: (body) => (body ? (body as string).split('\n') : []),
    write: (items) => (items as string[]).join('\n'),
  },
});

/** A number that no other version or notice is likely ever to have. */
export function newToken(): number {
  return randomInt(2, 2 ** 48);
}

/** The statements that post the notices. `lengthOf` says how much text the leader must read for an item. */
export function posting(db: Writer, notices: Notice[], lengthOf?: (item: string) => number): Statement[] {
  const lots = new Map<string, Omit<NoticeRecord, 'stamp'>>();
  const all: Omit<NoticeRecord, 'stamp'>[] = [];
  for (const { topic, job, items } of notices) {
    const lotFor = (size: number) => {
      const key = `${topic} ${job} ${items.length === 0}`;
      const open = lots.get(key);
      const lot =
        open && open.size + size <= (db.lot ?? LOT)
          ? open
          : { id: newToken(), topic, job, size: 0, items: [] };
      if (lot !== open) all.push(lot);
      lots.set(key, lot);
      lot.size += size;
      return lot;
    };
    if (items.length === 0) lotFor(1);
    for (const item of items)
      lotFor(1 + Math.floor((lengthOf?.(item) ?? 0) / CHARACTERS_PER_SIZE)).items.push(item);
  }
  return inserts(db, NOTICES, all);
}

/** The statement that deletes the notices that a leader has handled. */
export function deleting(db: Database, notices: NoticeRecord[]): Statement[] {
  if (notices.length === 0) return [];
  const sql = `DELETE FROM notices WHERE (stamp, id) IN (SELECT c0, c1 FROM (${db.rows(['bigint', 'bigint'])}) AS input)`;
  return [[sql, JSON.stringify(notices.map(({ stamp, id }) => [stamp, id]))]];
}

export class Notices {
  constructor(readonly db: Database) {}

  /**
   * The leader's poll: the streams that have gained a notice since the poll that returned `mark`, or all
   * streams if there is no mark. A mark is a snapshot in PostgreSQL's form. It names the transactions that
   * were still open, so a slow commit is not missed, and no other earlier notice is read again.
   */
  async poll(mark = '0:0:'): Promise<{ streams: Stream[]; mark: string }> {
    const { db } = this;
    const [, from, open = ''] = mark.split(':');
    const found = (condition: string) =>
      `SELECT topic, job, stamp, size FROM notices WHERE ${condition} AND clock || '' = ?`;
    const slow = `UNION ALL SELECT topic, job, stamp, size FROM (${db.rows(['bigint'])}) AS input ${db.lookUp('notices', "stamp = c0 AND clock || '' = ?")}`;
    const rows = await select(
      db,
      `SELECT mark, topic, job, first, size FROM (SELECT CASE WHEN ${db.isCopy ?? '? IS NULL'} THEN '' ELSE ${db.snapshot} END AS mark) AS own LEFT JOIN (
        SELECT topic, job, min(stamp) AS first, max(size) AS size FROM (${found('stamp >= ?')} ${open && slow}) AS found GROUP BY topic, job
      ) AS streams ON true ORDER BY first`,
      ...[db.clock, Number(from), db.clock],
      ...(open ? [JSON.stringify(open.split(',').map((stamp) => [Number(stamp)])), db.clock] : []),
    );
    if (!rows[0]?.[0]) throw new Error('its tables have been replaced by a backup');
    const streams = rows.flatMap(([, topic, job, first, size]) =>
      topic ? ({ topic, job, from: first, size } as Stream) : [],
    );
    return { streams, mark: rows[0]?.[0] as string };
  }

  /** The oldest notices of each stream, up to its `limit`. */
  async read(streams: (Stream & { limit: number })[]): Promise<NoticeRecord[][]> {
    const { db } = this;
    const sql = `SELECT ${NOTICES.columns} FROM ${db.by('notices', 'notices_by_topic')}
      WHERE clock = ? AND topic = ? AND job = ? AND stamp >= ? ORDER BY stamp LIMIT ?`;
    const rows = await db.read(
      streams.map(({ topic, job, from, limit }) => [sql, db.clock, topic, job, from, limit]),
    );
    return rows.map((some) => some.map(NOTICES.read) as NoticeRecord[]);
  }

  /** The id of the oldest notice of a topic and a job. */
  async oldest(topic: Topic, job: string): Promise<number | undefined> {
    const [[notice] = []] = await this.read([{ topic, job, from: 0, size: 0, limit: 1 }]);
    return notice?.id;
  }
}
