import { HOUR, MINUTE } from '../../time/units.js';
import { WHERE } from '../migrations/004-waiting.js';
import { scheduleTarget } from '../records.js';
import { type Database, type Statement, select } from '../sql/database.js';
import { indexSome } from './unindexed.js';

const EVENTS_PER_STEP = 50;
/** One-offs and parts expire many at a time, so a step visits more events after it has found some. */
const EVENTS_AMONG_SPENT = 2000;
const RUNS_PER_EVENT = 200;
/** A store in memory shares a total number of runs between its events, and leaves each event a minimum. */
const [MOST_IN_MEMORY, FEWEST_EACH] = [50_000, 3];
const SWEEP_EVERY = MINUTE;
/** After this long, the caller of a trigger has seen the run's end, so the run may be pruned. */
const ASKER_PATIENCE = 10 * MINUTE;
const LAST_SUCCESS = "outcome = 'succeeded' ORDER BY due DESC";
/** This run shows that a one-off is over. It is not the newest by due time if the one-off was moved to an earlier time. */
const LAST_BEGUN = "kind = 'one-off' AND started IS NOT NULL ORDER BY started DESC, due DESC";

/** How much history to keep: nothing that ended before `since`, and at most `runs` for each event. */
export interface Keep {
  since: number;
  runs: number;
}

export interface Retention extends Keep {
  now: number;
  /** The jobs that have their own `keep`. Only these jobs lose their failed one-offs. */
  ofJobs?: Map<string, Keep>;
  /** Alerts are on, so a run whose alert has not been handled must stay. */
  keepsUnalerted?: boolean;
}

/** An event as the walk finds it. `bound` is the due time that one visit may delete up to. */
type Visit = [
  id: string,
  job: string,
  oneOff: string | null,
  oldest: number,
  bound: number | null,
  newest: number,
  isLive: number | null,
];

/** Goes round a clock's events, a few at each step: indexes their latest runs, and deletes their oldest. */
export class Pruner {
  /** For events whose oldest run had to stay: its due time, and when they were last visited without a bound. */
  readonly #swept = new Map<string, { oldest: number; at: number }>();
  #expiredAt = 0;
  #after = '';
  #indexedUpTo: string | undefined;
  #foundSpent = false;
  #lapIsClean = true;
  /** How many events were visited in the last lap, and so far in this lap. */
  #walked = { last: 1, now: 0 };

  constructor(readonly db: Database) {}

  /**
   * Tells whether this step ended a lap that left nothing to prune. An event that is not removed keeps its latest run and its
   * last success however old they are, but a stored one-off that is over goes whole.
   */
  async step(epoch: number, retention: Retention, recorded: number): Promise<boolean> {
    const { db } = this;
    const { now, ofJobs } = retention;
    const share = Math.floor(MOST_IN_MEMORY / Math.max(this.#walked.last, this.#walked.now));
    const most = db.isInMemory ? Math.max(FEWEST_EACH, share) : Infinity;
    // The fewer runs an event may have, the sooner it needs its next visit.
    const added = Math.ceil(recorded * Math.max(1, RUNS_PER_EVENT / 4 / most));
    this.#indexedUpTo = await indexSome(db, epoch, this.#indexedUpTo ?? '', added);
    // Comes back to each event well before it has gained more runs than one visit deletes.
    const count = this.#foundSpent
      ? Math.max(EVENTS_AMONG_SPENT, Math.min(3 * added, 10 * EVENTS_AMONG_SPENT))
      : (db.lot ?? EVENTS_PER_STEP) + Math.ceil((4 * added) / RUNS_PER_EVENT);
    const visits = await this.#walk(count);
    const kept = await this.#oldestKept(visits, retention, most);
    const deletions: Statement[] = [];
    const [singles, idle] = [new Map<Keep, string[]>(), new Map<Keep, string[]>()];
    let unfinished: number | undefined;
    for (const [index, [id, job, oneOff, oldest, bounded, newest, isLive]] of visits.entries()) {
      const keep = ofJobs?.get(job) ?? retention;
      const [bound, oldestKept] = [bounded ?? Infinity, kept.get(id) ?? 0];
      const cut = Math.max(oldestKept, isLive ? Math.min(keep.since, newest) : keep.since);
      if (oneOff !== null && isLive && newest < keep.since) listOf(idle, keep).push(oneOff);
      if (cut <= oldest) continue;
      if (oldest === newest) {
        listOf(singles, keep).push(id);
        continue;
      }
      // Old runs that must stay would fill every bounded visit, so such an event gets an unbounded visit at times.
      const swept = this.#swept.get(id);
      const isStuck = swept?.oldest === oldest;
      if (isStuck && Math.abs(now - swept.at) < SWEEP_EVERY && cut > bound) continue;
      if (this.#swept.size > 10_000) this.#swept.clear();
      this.#swept.set(id, { oldest, at: isStuck ? now : -Infinity });
      if (!isStuck && cut > bound && bound < oldestKept) unfinished ??= index;
      else if (!isStuck && cut > bound) this.#lapIsClean = false;
      const spared = isLive ? [LAST_SUCCESS, ...(oneOff === null ? [] : [LAST_BEGUN])] : [];
      const unless = (order: string) =>
        `AND due <> coalesce((SELECT due FROM ${db.by('runs', 'runs_by_event')} WHERE clock = ? AND event = ? AND ${WHERE.byEvent} AND ${order} LIMIT 1), -1)`;
      const [sql, ...values] = this.#deleting(retention, keep);
      deletions.push([
        `${sql} AND event = ? AND due < ? AND (due < ? OR coalesce(until, due) < ?) ${spared.map(unless).join(' ')}`,
        ...[...values, id, isStuck ? cut : Math.min(cut, bound), oldestKept, keep.since],
        ...spared.flatMap(() => [db.clock, id]),
      ]);
    }
    for (const [keep, ids] of singles) {
      const [sql, ...values] = this.#deleting(retention, keep);
      deletions.push([
        `${sql} AND event ${db.inList} AND coalesce(until, finished, due) < ?`,
        ...values,
        JSON.stringify(ids),
        keep.since,
      ]);
    }
    for (const [keep, ids] of idle) deletions.push(...this.#spending(ids, retention, keep));
    this.#foundSpent = idle.size + singles.size > 0;
    // A lap of very many events takes so long that a busy one among them would gain more than a visit deletes.
    const visited = visits.slice(0, unfinished);
    const lapEnded = visits.length < count && unfinished === undefined;
    if (lapEnded) deletions.push(...(await this.#forgottenEvents(retention)));
    if (Math.abs(now - this.#expiredAt) >= SWEEP_EVERY) deletions.push(...(await this.#endedPermits(now)));
    if (deletions.length > 0) await db.write(deletions, epoch);
    if (lapEnded && !(await (db.shrink?.() ?? true))) this.#lapIsClean = false;
    this.#after = lapEnded ? '' : (visited.at(-1)?.[0] ?? this.#after);
    this.#walked.now += visited.length;
    // The events that came first were visited before it was known how many share the runs.
    if (db.isInMemory && this.#walked.now > this.#walked.last && most < retention.runs)
      this.#lapIsClean = false;
    if (lapEnded) this.#walked = { last: this.#walked.now || 1, now: 0 };
    const finished = lapEnded && this.#lapIsClean;
    if (lapEnded) this.#lapIsClean = true;
    return finished && this.#indexedUpTo === undefined;
  }

  /** A one-off has no event once it has come due, and is live for as long as its schedule stays as it is. */
  async #walk(count: number): Promise<Visit[]> {
    const { db } = this;
    const filed = `FROM ${db.by('runs', 'runs_by_event')} WHERE clock = ? AND ${WHERE.byEvent}`;
    const nth = (order: string, offset: number) =>
      `(SELECT due ${filed} AND event = walk.id ORDER BY due ${order} LIMIT 1 OFFSET ${offset})`;
    const rows = await select(
      db,
      `WITH RECURSIVE walk (id, n) AS (
         SELECT (SELECT min(event) ${filed} AND event > ?), 1
         UNION ALL
         SELECT (SELECT min(event) ${filed} AND event > walk.id), n + 1 FROM walk WHERE id IS NOT NULL AND n < ?
       ), found AS MATERIALIZED (
         SELECT id AS own, n, ${nth('ASC', 0)} AS oldest, ${nth('ASC', db.lot ?? RUNS_PER_EVENT)} AS bound, ${nth('DESC', 0)} AS newest FROM walk WHERE id IS NOT NULL
       )
       SELECT own, job, CASE WHEN kind IN ('one-off', 'trigger') THEN stored END, oldest, bound, newest, CAST(coalesce(
         (SELECT 1 - removed FROM events WHERE events.clock = runs.clock AND id = own),
         (SELECT 1 FROM schedules WHERE schedules.clock = runs.clock AND id = runs.stored AND NOT EXISTS (${this.#eventsOf('schedules')}))
       ) AS BIGINT) FROM found ${db.lookUp('runs', 'clock = ? AND due = newest AND event = own')} ORDER BY n`,
      ...[db.clock, this.#after, db.clock, count, db.clock, db.clock, db.clock, db.clock],
    );
    return rows as Visit[];
  }

  /** For each event that has more runs than it may keep, the due time of the oldest that stays. */
  async #oldestKept(visits: Visit[], retention: Retention, most: number): Promise<Map<string, number>> {
    const { db } = this;
    const offsets = new Map<number, string[][]>();
    for (const [id, job, , oldest, , newest] of visits)
      if (oldest < newest)
        listOf(offsets, Math.min(most, (retention.ofJobs?.get(job) ?? retention).runs) - 1).push([id]);
    const sql = `SELECT c0, (SELECT due FROM ${db.by('runs', 'runs_by_event')} WHERE clock = ? AND event = c0 AND ${WHERE.byEvent}
      ORDER BY due DESC LIMIT 1 OFFSET ?) FROM (${db.rows(['text'])}) AS input`;
    const rows =
      offsets.size > 0
        ? await db.read([...offsets].map(([offset, ids]) => [sql, db.clock, offset, JSON.stringify(ids)]))
        : [];
    return new Map(rows.flat().filter(([, due]) => due !== null) as [string, number][]);
  }

  /** The start of a DELETE that passes over the runs which must stay, whatever their age. */
  #deleting(retention: Retention, keep: Keep): Statement {
    const { db } = this;
    return [
      `DELETE FROM ${db.by('runs', 'runs_by_event')} WHERE clock = ? AND ${WHERE.byEvent} AND NOT (${this.#mustStay(retention, keep)})`,
      db.clock,
    ];
  }

  #mustStay(retention: Retention, keep: Keep): string {
    const { db } = this;
    const unread = `SELECT 1 FROM notices WHERE notices.clock = runs.clock AND topic = 'runs' AND notices.job = runs.job`;
    const schedule = `SELECT 1 FROM schedules AS own WHERE own.clock = runs.clock AND own.id = coalesce(runs.stored, runs.origin) ${db.apart}`;
    const sameDue = 'SELECT 1 FROM runs AS head WHERE head.clock = runs.clock AND head.due = runs.due';
    const lateParts = `SELECT 1 FROM ${db.by('runs AS part', 'runs_by_parent')} WHERE part.clock = runs.clock AND part.parent = runs.event
      AND part.due = runs.due AND part.state <> 'succeeded' AND part.state NOT IN ('dismissed', 'retried', 'skipped', 'missed', 'cancelled')`;
    return [
      "state IN ('pending', 'offered', 'running', 'stopping')",
      `coalesce(asked, -1) >= ${Math.floor(keep.since)}`,
      `coalesce(kind, '') = 'trigger' AND coalesce(finished, due) >= ${Math.floor(Math.max(keep.since, retention.now - ASKER_PATIENCE))}`,
      // The run may have ended since the leader last read its notices, and its followers may not be made yet.
      `coalesce(finished, due) >= ${Math.floor(retention.now - HOUR)} AND EXISTS (${unread})`,
      `parts IS NOT NULL AND EXISTS (${lateParts})`,
      // The notice that its last part has ended is under the part's job, and may come days after the run finished.
      "parts IS NOT NULL AND EXISTS (SELECT 1 FROM notices WHERE notices.clock = runs.clock AND topic = 'runs')",
      // An unsuccessful part stays with its parent, since a deleted part counts as a success.
      `parent IS NOT NULL AND state NOT IN ('succeeded', 'unfiled', 'retried') AND EXISTS (${sameDue} AND head.event = runs.parent)`,
      // If this follower were deleted, the retry of a failed part would make it again.
      `followed IS NOT NULL AND followed NOT LIKE '%"failed":0,%' AND EXISTS (${sameDue} AND head.parts IS NOT NULL)`,
      ...(keep === retention ? [`state = 'failed' AND of_one_off IS NOT NULL AND EXISTS (${schedule})`] : []),
      ...(retention.keepsUnalerted ? [WHERE.untold] : []),
    ].join(' OR ');
  }

  /** Deletes the one-offs among `ids` that are over and untouched since. Their runs then go like those of any removed schedule. */
  #spending(ids: string[], retention: Retention, keep: Keep): Statement[] {
    const { db } = this;
    const none = (
      index: string,
      key: string,
    ) => `NOT EXISTS (SELECT 1 FROM ${db.by('runs', index)} WHERE runs.clock = schedules.clock AND ${key}
      AND (coalesce(finished, due) >= ${Math.floor(keep.since)} OR ${this.#mustStay(retention, keep)}))`;
    const spent = `SELECT ${db.rowId} FROM schedules WHERE clock = ? AND id = c0 AND coalesce(changed, 0) < ? AND NOT EXISTS (${this.#eventsOf('schedules')})
      AND ${none('runs_by_schedule', `stored = schedules.id AND ${WHERE.bySchedule}`)} AND ${none('runs_by_origin', 'origin = schedules.id')} ${db.unlessLocked}`;
    const isGone = (id: string) =>
      `NOT EXISTS (SELECT 1 FROM schedules WHERE schedules.clock = ? AND id = ${id})`;
    const [list, prefix] = [JSON.stringify(ids), scheduleTarget('')];
    return [
      [
        `DELETE FROM schedules WHERE ${db.rowId} ${db.among(`SELECT (${spent}) FROM (${db.rows(['text'])}) AS input`)}`,
        ...[db.clock, keep.since, JSON.stringify(ids.map((id) => [id]))],
      ],
      [
        `DELETE FROM ${db.by('runs', 'runs_by_schedule')} WHERE clock = ? AND stored ${db.inList} AND ${WHERE.bySchedule} AND ${isGone('stored')} AND NOT (${this.#mustStay(retention, keep)})`,
        db.clock,
        list,
        db.clock,
      ],
      [
        `DELETE FROM pauses WHERE clock = ? AND target ${db.inList} AND ${isGone(`substr(target, ${prefix.length + 1})`)}`,
        db.clock,
        JSON.stringify(ids.map(scheduleTarget)),
        db.clock,
      ],
    ];
  }

  #eventsOf(schedule: string): string {
    const { db } = this;
    return `SELECT 1 FROM ${db.by('events', 'events_by_schedule')} WHERE events.clock = ${schedule}.clock AND ${db.byBytes('events.stored')} = ${schedule}.id AND removed = 0`;
  }

  async #endedPermits(now: number): Promise<Statement[]> {
    const { db } = this;
    this.#expiredAt = now;
    const [rows, ...values]: Statement = [
      `${db.by('permits', 'permits_by_end')} WHERE clock = ? AND until < ?`,
      db.clock,
      now - MINUTE,
    ];
    return (await select(db, `SELECT 1 FROM ${rows} LIMIT 1`, ...values)).length > 0
      ? [[`DELETE FROM ${rows}`, ...values]]
      : [];
  }

  /** A removed event is how its runs are found, so it stays for as long as any job keeps runs. */
  async #forgottenEvents({ since, ofJobs = new Map() }: Retention): Promise<Statement[]> {
    const { db } = this;
    const sql = `SELECT id FROM ${db.by('events', 'events_removed')} WHERE clock = ? AND removed = 1 AND through < ? LIMIT 1000`;
    const ids = (
      await select(db, sql, db.clock, Math.min(since, ...Array.from(ofJobs.values(), (keep) => keep.since)))
    ).flat();
    return ids.length > 0
      ? [
          [
            `DELETE FROM events WHERE clock = ? AND removed + 0 = 1 AND id ${db.inList}`,
            db.clock,
            JSON.stringify(ids),
          ],
        ]
      : [];
  }
}

function listOf<K, V>(lists: Map<K, V[]>, key: K): V[] {
  if (!lists.has(key)) lists.set(key, []);
  return lists.get(key) as V[];
}
