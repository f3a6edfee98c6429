// The rows of the page: an event, a job, or a run.
import { timingField } from '../define/moved-schedule.js';
import { scheduleOf } from '../define/stored-schedule.js';
import { inWords } from '../english/words.js';
import { standingOf } from '../schedule/next-due.js';
import { argsText } from '../schedule/outline.js';
import { duesOf } from '../status/coming.js';
import { countLastDay, failureOf } from '../status/counts.js';
import { recentRunsOf, runsOfEvent } from '../status/event-runs.js';
import type { FileOutline } from '../status/file-outline.js';
import { failureCountOf, type Job, scheduleCountOf } from '../status/jobs.js';
import { entryOf, stuckAmong } from '../status/status.js';
import type { StatusQuery } from '../status/status-query.js';
import { eventId, runId } from '../store/ids.js';
import { type EventRecord, type ScheduleRecord, scheduleIn } from '../store/records.js';
import { isOpen, type RunRecord } from '../store/runs/run.js';
import { NEVER } from '../time/units.js';

const PAST_MARKS = 20;
const COMING_MARKS = 3;
const HISTORY_LENGTH = 50;
/** A row has one line for its error. The rest is in its detail. */
const LONGEST_ERROR = 300;

export interface Listed {
  event: EventRecord;
  schedule?: ScheduleRecord;
}

/** The events of these schedules. One that no leader has seen as it is gets the event that a leader will make of it. */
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

/** `params` say which event and which of its runs are open. */
export async function eventRows(query: StatusQuery, listed: Listed[], params: URLSearchParams) {
  const file = await query.file();
  const pauseOf = await query.pausesOf(listed.map(({ event }) => event));
  const rows = [];
  // Few turns, since each may wait while the clock reads a slice of new schedules.
  for await (const lot of query.throttle.lots(listed, 25)) {
    const recent = await recentRunsOf(
      query.store,
      lot.map(({ event }) => event),
      PAST_MARKS,
    );
    for (const [index, each] of lot.entries()) {
      const chosen = each.event.id === params.get('event') ? { run: params.get('run') } : undefined;
      rows.push(
        await eventRow(query, file, { ...each, recent: recent[index] ?? [] }, pauseOf(each.event), chosen),
      );
    }
  }
  return rows;
}

async function eventRow(
  { store }: StatusQuery,
  { outline, events }: { outline: FileOutline; events: EventRecord[] },
  { event, schedule, recent }: Listed & { recent: RunRecord[] },
  pause: string | undefined,
  chosen: { run: string | null } | undefined,
) {
  const { id, job, stored, text, tz } = event;
  const runs = chosen ? await runsOfEvent(store, event, { limit: HISTORY_LENGTH }) : recent;
  const failure = await failureOf(store, event, runs);
  const { delay, args } = outline.traitsOf(event, schedule);
  // The run that was chosen, or else the one that explains the event's state.
  const run =
    (chosen?.run && runs.find((one) => runId(one.event, one.due) === chosen.run)) || failure || runs[0];
  return {
    id,
    job,
    stored,
    words: inWords(text),
    tz,
    paused: pause !== undefined,
    failing: failure !== undefined,
    error: failure?.error?.slice(0, LONGEST_ERROR),
    stuck: (await stuckAmong(runs.slice(0, 1), store)).has(id),
    past: runs.slice(0, PAST_MARKS).map(markOf),
    coming: pause === undefined ? comingOf(event, outline) : [],
    jitter: delay,
    detail: chosen && {
      text,
      args: argsText(run?.args) ?? args,
      pause: (pause && scheduleIn(pause)) || pause || undefined,
      trigger: triggerOf(event, events),
      timing: schedule && timingField(scheduleOf(schedule), tz),
      run: run && runInFull(run),
      history: runs.map((one) => ({ id: runId(one.event, one.due), ...markOf(one) })),
    },
  };
}

export async function jobRow(query: StatusQuery, job: Job, failing: Set<string>) {
  const { store, time } = query;
  const day = await query.gradually('last day', () => countLastDay(store, time.now()));
  const hours = job.names.map((name) => day.value.jobs.get(name)).filter((some) => some !== undefined);
  const none = { value: 0, isPartial: false };
  return {
    job: job.name,
    events: job.events.length,
    failing: job.events.filter(({ id }) => failing.has(id)).length,
    schedules: job.hasSchedules ? await scheduleCountOf(query, job) : none,
    failed: job.hasFailures ? await failureCountOf(query, job) : none,
    paused:
      (await query.pausesOf([{ job: job.name, stored: undefined }]))({ job: job.name, stored: undefined }) !==
      undefined,
    day: {
      from: day.value.from,
      isPartial: day.isPartial,
      hours: (hours[0] ?? []).map((_, hour) =>
        [0, 1, 2].map((part) => hours.reduce((sum, some) => sum + (some[hour]?.[part] ?? 0), 0)),
      ),
    },
  };
}

export function runRow(run: RunRecord) {
  const { event, due, job, stored, error } = run;
  return {
    id: runId(event, due),
    job,
    stored,
    error: error?.slice(0, LONGEST_ERROR),
    ...markOf(run),
  };
}

export function runInFull(run: RunRecord) {
  return { ...entryOf(run), ...markOf(run), args: argsText(run.args), saved: argsText(run.saved) };
}

/** What "run now" asks for. Only its id tells an event from the others of its job, which may have other args. */
function triggerOf({ id, job, stored }: EventRecord, ofFile: EventRecord[]): string {
  if (stored !== undefined) return stored;
  const hasSiblings = ofFile.some((event) => event.job === job && event.id !== id);
  return hasSiblings ? id : job;
}

function markOf(run: RunRecord) {
  const { due, outcome, started, finished, state } = run;
  const settled = state === 'retried' || state === 'dismissed' || state === 'cancelled' ? state : undefined;
  return {
    due,
    outcome,
    open: isOpen(run),
    started,
    finished,
    settled,
    isOffered: state === 'offered' || undefined,
  };
}

function comingOf(event: EventRecord, outline: FileOutline): number[] {
  const coming: number[] = [];
  for (const due of duesOf(event, outline.scheduleOf(event))) if (coming.push(due) === COMING_MARKS) break;
  return coming;
}
