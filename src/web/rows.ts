// The rows of the page: an event, a job, or a run.
import { timingField } from '../define/moved-schedule.js';
import { scheduleOf } from '../define/stored-schedule.js';
import { inWords } from '../english/words.js';
import { standingOf } from '../schedule/next-due.js';
import { argsText } from '../schedule/outline.js';
import { duesOf } from '../status/coming.js';
import { partsInWords, WAITS } from '../status/control-words.js';
import { countLastDay, failureOf } from '../status/counts.js';
import { openRunOf, recentRunsOf, runsOfEvent } from '../status/event-runs.js';
import type { FileOutline } from '../status/file-outline.js';
import { failureCountOf, type Job, scheduleCountOf } from '../status/jobs.js';
import { linesOf, waitOf } from '../status/processes.js';
import { runById } from '../status/run-ids.js';
import { stuckAmong } from '../status/status.js';
import type { StatusQuery } from '../status/status-query.js';
import { eventId, runId } from '../store/ids.js';
import type { EventRecord, PauseRecord, ScheduleRecord } from '../store/records.js';
import { eventOf, isOpen, type RunRecord, stateOf } from '../store/runs/run.js';
import { NEVER } from '../time/units.js';
import { zoneNamed } from '../time/zone.js';
import type { Controls } from './control.js';

const PAST_MARKS = 20;
const COMING_MARKS = 3;
const HISTORY_LENGTH = 50;
/** A row has one line for its error. The rest is in its detail. */
const LONGEST_ERROR = 300;

/** What the rows of one view are made from. */
export interface Viewing {
  query: StatusQuery;
  /** The query parameters, which say which event and which run are open. */
  params: URLSearchParams;
  controls: Controls | undefined;
}

export interface Listed {
  event: EventRecord;
  schedule?: ScheduleRecord;
}

/** The events of these schedules. If no leader has read a schedule's latest version, they are predicted. */
export async function listedOf(
  { store, time, throttle }: StatusQuery,
  schedules: ScheduleRecord[],
): Promise<Listed[]> {
  await throttle.turn();
  const standing = await standingOf(schedules, store, time.now());
  return schedules.flatMap((schedule, index) => {
    const { id: stored, job } = schedule;
    const unread = {
      id: eventId(job, stored),
      job,
      stored,
      text: 'It cannot be read',
      through: 0,
      since: 0,
      next: NEVER,
    };
    const own = standing[index] as EventRecord[];
    return (own.length > 0 ? own : [unread]).map((event) => ({ event, schedule }));
  });
}

export async function eventRows(viewing: Viewing, listed: Listed[]) {
  const { query } = viewing;
  const file = await query.file();
  const pauseOf = await query.pausesOf(listed.map(({ event }) => event));
  const rows = [];
  // Large batches need few turns, and each turn may wait while the clock reads new schedules.
  for await (const lot of query.throttle.lots(listed, 25)) {
    const recent = await recentRunsOf(
      query.store,
      lot.map(({ event }) => event),
      PAST_MARKS,
    );
    for (const [index, each] of lot.entries())
      rows.push(await eventRow(viewing, file, each, recent[index] ?? [], pauseOf(each.event)));
  }
  return rows;
}

async function eventRow(
  viewing: Viewing,
  { outline, events }: { outline: FileOutline; events: EventRecord[] },
  { event, schedule }: Listed,
  recent: RunRecord[],
  pause: PauseRecord | undefined,
) {
  const { query, params } = viewing;
  const { store } = query;
  const { id, job, stored, text, tz, kind } = event;
  const failure = await failureOf(store, event, recent);
  const current = (await openRunOf(store, event, recent)) ?? recent[0];
  const telling = current && isOpen(current) ? current : (failure ?? current);
  const { delay, args } = outline.traitsOf(event, schedule);
  const awaited = outline.awaitedBy(event, query.time.now());
  const detail = async () => {
    const named = params.has('run') ? (await runById(store, params.get('run')))?.run : telling;
    const isOwn =
      named && (stored === undefined ? named.job === job || eventOf(named) === id : named.stored === stored);
    // Triggering by name picks a job's first event, and a job before a schedule, so an id may be needed.
    const isShared = events.some((other) => other.job === (stored ?? job) && other.id !== id);
    return {
      text,
      args,
      trigger: isShared || (stored !== undefined && outline.jobs.has(stored)) ? id : (stored ?? job),
      timing: schedule && timingField(scheduleOf(schedule), tz),
      isGone: params.has('run') && !isOwn,
      run: isOwn ? await runInFull(viewing, named) : undefined,
      history: (await runsOfEvent(store, event, { limit: HISTORY_LENGTH })).map(markOf),
    };
  };
  return {
    id,
    job,
    stored,
    words: inWords(text),
    tz,
    once: kind === 'once' ? zoned(outline.scheduleOf(event).next(-1), event) : undefined,
    pause,
    current: current && (await runRow(query, current)),
    failure: failure && (await runRow(query, failure)),
    /** The id of the run that explains the event's state. */
    telling: telling && runId(telling.event, telling.due),
    stuck: (await stuckAmong(recent.slice(0, 1), store)).has(id),
    past: recent.map(markOf),
    awaited,
    coming: pause || awaited ? [] : comingOf(event, outline),
    jitter: delay,
    detail: id === params.get('event') ? await detail() : undefined,
  };
}

/** A time, with its wall time in the event's zone. A browser does not know every zone that a clock does. */
export function zoned(time: number, { tz, hostZone }: EventRecord) {
  const zone = tz ?? hostZone;
  return { time, zone, wall: zone === undefined ? time : zoneNamed(zone).wall(time) };
}

export async function jobRow(query: StatusQuery, job: Job, failing: Set<string>) {
  const { store, time } = query;
  const day = await query.gradually('last day', () => countLastDay(store, time.now()));
  const hours = job.names.map((name) => day.value.jobs.get(name)).filter((some) => some !== undefined);
  const whole = { job: job.name, stored: undefined };
  const none = { value: 0, isPartial: false };
  return {
    job: job.name,
    events: job.events.length,
    failing: job.events.filter(({ id }) => failing.has(id)).length,
    schedules: job.hasSchedules ? await scheduleCountOf(query, job) : none,
    failed: job.hasFailures ? await failureCountOf(query, job) : none,
    pause: (await query.pausesOf([whole]))(whole),
    day: {
      from: day.value.from,
      isPartial: day.isPartial,
      hours: (hours[0] ?? []).map((_, hour) =>
        [0, 1, 2].map((part) => hours.reduce((sum, some) => sum + (some[hour]?.[part] ?? 0), 0)),
      ),
    },
  };
}

export async function runRow({ store }: StatusQuery, run: RunRecord) {
  const { job, stored, error, state, lane, ready, parent } = run;
  const [parts] = await store.runs.partsOf(run.parts === undefined ? [] : [run]);
  const lines = state === 'pending' && linesOf(await store.holder(), await store.register.living());
  const wait = state === 'offered' ? 'worker' : lines ? waitOf(job, lane, lines)?.for : undefined;
  return {
    ...markOf(run),
    job,
    stored,
    error: error?.slice(0, LONGEST_ERROR),
    parts: parts && { ...parts, words: partsInWords(parts) },
    partOf: parent && runId(parent, run.due),
    partArgs: parent && argsText(run.args)?.slice(0, LONGEST_ERROR),
    awaited: wait && WAITS[wait],
    retryAt: wait === 'retry' ? ready : undefined,
  };
}

export async function runInFull({ query, controls }: Viewing, run: RunRecord) {
  const { outcome, error, stack, output, host, attempt, until, state } = run;
  const mayRetry = !isOpen(run) && outcome !== 'succeeded' && state !== 'retried';
  const refusal = mayRetry ? await controls?.refusalOf(run) : undefined;
  return {
    ...(await runRow(query, run)),
    ...{ outcome, error, stack, output, host, attempt, until, refusal },
    canRetry: mayRetry && refusal === undefined,
    args: argsText(run.args),
    saved: argsText(run.saved),
  };
}

function markOf(run: RunRecord) {
  const { event, due, outcome, started, finished, state } = run;
  const isSettled = state === 'retried' || state === 'dismissed' || state === 'cancelled';
  return {
    id: runId(event, due),
    due,
    /** The state that the page shows for the run. */
    look: isSettled || state === 'stopping' ? state : outcome,
    open: isOpen(run),
    isFailure: stateOf(run) === 'failed',
    started,
    finished,
  };
}

function comingOf(event: EventRecord, outline: FileOutline): number[] {
  const coming: number[] = [];
  for (const due of duesOf(event, outline.scheduleOf(event))) if (coming.push(due) === COMING_MARKS) break;
  return coming;
}
