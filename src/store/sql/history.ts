// Reads history. Each kind of run has an index of its own, so a query has parts, whose newest runs are merged.
import { setImmediate } from 'node:timers/promises';
import { eventIdRanges, looseId } from '../ids.js';
import { IS_FOUND_BY_JOB, STATE_OF_RUN } from '../migrations/003-fields.js';
import { FAILURES, newestFirst, type Rename, type RunRecord } from '../records.js';
import type { HistoryQuery } from '../store.js';
import type { Database, Statement } from './database.js';
import { namesOf, RUN } from './rows.js';
import { renames } from './runs.js';
import { unindexedDues } from './unindexed.js';

interface Part {
  /** Nothing, for the primary key. */
  index: string | undefined;
  where: Statement[];
  /** Whether its index does not have the runs in their order. */
  sorts?: boolean;
}

/** A name that a job has, or had `until` some time. */
interface Name {
  name: string;
  until: number;
}

const ALWAYS = Number.MAX_SAFE_INTEGER;

export async function history(db: Database, clock: string, query: HistoryQuery): Promise<RunRecord[]> {
  const columns = namesOf(RUN);
  const shared = conditionsOf(db, query);
  const statement = ({ index, where, sorts }: Part): Statement => {
    // "+ 0" tells a planner not to read back through time, where another index is far cheaper.
    const due = sorts ? 'due + 0' : 'due';
    const since: Statement = [`${index === 'runs_stretches' ? 'until' : due} >= ?`, query.since ?? 0];
    const before: Statement[] = query.before
      ? [[`(${due}, event) < (?, ?)`, query.before.due, query.before.event]]
      : [];
    const all = [...shared, ...where, since, ...before];
    return [
      `WITH found AS MATERIALIZED (
         SELECT due AS found_due, event AS found_event FROM ${index ? db.by('runs', index) : 'runs'}
         WHERE clock = ? AND ${all.map(([sql]) => sql).join(' AND ')} ORDER BY ${due} DESC, event DESC LIMIT ?
       ) SELECT ${columns} FROM found CROSS JOIN runs WHERE clock = ? AND due = found_due AND event = found_event`,
      ...[clock, ...all.flatMap(([, ...values]) => values), query.limit, clock],
    ];
  };
  // A run that closes between two statements is in both, and the later row wins.
  const runs = new Map<string, RunRecord>();
  const slices = await slicesOf(db, clock, query);
  for (const parts of slices) {
    for (const row of (await db.read(parts.map(statement))).flat())
      runs.set(`${row[0]} ${row[1]}`, RUN.fromRow(row));
    // SQLite reads on the clock's thread.
    if (slices.length > 1) await setImmediate();
  }
  return [...runs.values()].sort(newestFirst).slice(0, query.limit);
}

function conditionsOf(
  db: Database,
  { event, follower, stored, among, due, failed }: HistoryQuery,
): Statement[] {
  const given = Object.entries({
    'event = ?': event,
    // Not the outcomes that a retry has set aside.
    'coalesce(follower, event) = ? AND coalesce(dismissed, -1) <> coalesce(asked, -2)': follower,
    'stored = ?': stored,
    'due = ?': due,
    [`stored ${db.inList}`]: among && JSON.stringify(among),
  });
  return [
    ...given.filter((condition): condition is [string, string | number] => condition[1] !== undefined),
    ...(failed
      ? [[`outcome IN (${FAILURES.map((outcome) => `'${outcome}'`).join(', ')})`] as Statement]
      : []),
  ];
}

/** The parts of a query, in the lots that are read together. */
async function slicesOf(db: Database, clock: string, query: HistoryQuery): Promise<Part[][]> {
  const { job, event, stored, among, state, failed, since } = query;
  const all = job === undefined ? [] : await renames(db, clock);
  const names = job === undefined ? [] : namesOver(job, all);
  const ofJob: Statement[] =
    job === undefined
      ? []
      : [
          [
            `(${names.map(() => "job || '' = ? AND due + 0 <= ?").join(' OR ')})`,
            ...names.flatMap(({ name, until }) => [name, until]),
          ],
        ];
  const open: Part = { index: 'runs_open', where: [['open = 1'], ...ofJob] };
  if (state === 'running' || state === 'waiting')
    return [[{ ...open, where: [...open.where, [`outcome ${state === 'running' ? '=' : '<>'} 'running'`]] }]];

  const closedState = STATE_OF_RUN;
  const inState: Statement[] = state === undefined ? [] : [[`${closedState} || '' = ?`, state]];
  const first: Part[] = state === undefined ? [open] : [];
  if (since !== undefined)
    first.push({ index: 'runs_stretches', where: [['open = 0'], ...ofJob, ...inState], sorts: true });
  const unindexed =
    failed || (state ?? 'succeeded') !== 'succeeded' ? undefined : await unindexedDues(db, clock);
  const closed = (
    index: string | undefined,
    where: Statement[],
    sorts?: boolean,
    narrower: Statement[] = [],
  ): Part[] => [
    ...(unindexed === undefined
      ? []
      : [
          {
            index: 'runs_unfiled',
            where: [['open = 2'], [`due ${db.inList}`, unindexed], ...where, ...narrower] as Statement[],
            sorts,
          },
        ]),
    { index, where: [['open = 0'], ...where, ...inState], sorts },
  ];

  const ids = among ?? (stored === undefined ? undefined : [stored]);
  if (event !== undefined) return [[...first, ...closed('runs_by_event', ofJob)]];
  if (ids) {
    const events = `SELECT id FROM ${db.by('events', 'events_by_schedule')} WHERE clock = ? AND stored ${db.inList}`;
    return [
      [
        ...first,
        ...closed('runs_by_schedule', [['stored IS NOT NULL'], ...ofJob], among !== undefined, [
          [`event IN (${events})`, clock, JSON.stringify(ids)],
        ]),
      ],
    ];
  }
  if (job === undefined) return [[...first, ...closed(failed ? 'runs_failed' : undefined, [])]];

  const byName = (index: string, ...where: Statement[]) =>
    names.map(
      ({ name, until }): Part => ({ index, where: [['job = ? AND due + 0 <= ?', name, until], ...where] }),
    );
  if (failed || (state ?? 'succeeded') !== 'succeeded') {
    const states = state ? [state] : ['failed', 'dismissed', 'cancelled'];
    return [
      [
        ...first,
        ...states.flatMap((each) =>
          byName('runs_by_state', [`open = 0 AND outcome <> 'succeeded' AND ${closedState} = ?`, each]),
        ),
      ],
    ];
  }
  const events = await eventsBesideStored(db, clock, names);
  if (!events)
    return [first, ...rangesOf(job, all).map((range) => closed('runs_by_event', range, true))].filter(
      (parts) => parts.length > 0,
    );
  return [
    [...first, ...byName('runs_by_job', [IS_FOUND_BY_JOB], ...inState)],
    ...events.map((id) => closed('runs_by_event', [['event = ?', id], ...ofJob])),
  ];
}

function namesOver(job: string, all: Rename[]): Name[] {
  return [
    { name: job, until: ALWAYS },
    ...all.flatMap(({ job: present, former, time }) =>
      present === job ? { name: former, until: time } : [],
    ),
  ];
}

/**
 * The ranges of ids that a job's events have. An event keeps its id through a rename, so they are those of each name that
 * the job has had, and may hold runs of another name.
 */
function rangesOf(job: string, all: Rename[]): Statement[][] {
  const formers = all.filter((rename) => rename.job === job);
  const isRenamed = formers.length > 0 || all.some(({ former }) => former === job);
  const own = { former: job, time: Math.max(0, ...formers.map(({ time }) => time)) };
  return [own, ...formers].flatMap(({ former, time }) =>
    eventIdRanges(former).map(({ from, before, length }): Statement[] => [
      ['event >= ? AND event < ? AND length(event) = ?', from, before, length],
      ...(isRenamed ? [[`(job || '' = ? OR due <= ?)`, job, time] as Statement] : []),
    ]),
  );
}

/** Stored schedules, and their followers, may put a million events into a job's ranges. If it has runs of any, this gives the ids of its other events. */
async function eventsBesideStored(db: Database, clock: string, names: Name[]): Promise<string[] | undefined> {
  const found = await db.read(
    names.flatMap(({ name }): Statement[] => [
      [
        `SELECT NULL FROM ${db.by('runs', 'runs_by_job')} WHERE clock = ? AND job = ? AND ${IS_FOUND_BY_JOB} AND coalesce(stored, follower) IS NOT NULL ORDER BY due DESC LIMIT 1`,
        clock,
        name,
      ],
      [
        `SELECT id FROM ${db.by('events', 'events_of_file')} WHERE clock = ? AND job = ? AND stored IS NULL`,
        clock,
        name,
      ],
    ]),
  );
  const ids = found.flat(2);
  if (!ids.includes(null)) return undefined;
  return [...(ids.filter((id) => id !== null) as string[]), ...names.map(({ name }) => looseId(clock, name))];
}
