// All that the status page shows at one time. Its shape is the page's own affair, and no contract.

import { oneOf } from '../define/options.js';
import { waitInWords } from '../status/control-words.js';
import { failingEvents, failureCountOf, type Job, jobNamed, jobsOf, openRunsOf } from '../status/jobs.js';
import { runsOf, schedulesDue, storedSchedules } from '../status/listings.js';
import { processesOf } from '../status/processes.js';
import { runById } from '../status/run-ids.js';
import { clockStatus } from '../status/status.js';
import type { StatusQuery } from '../status/status-query.js';
import { unservedRuns } from '../status/unserved.js';
import { runId } from '../store/ids.js';
import { EVERY_JOB } from '../store/records.js';
import { RUN_STATES } from '../store/runs/run.js';
import type { OpenCount } from '../store/runs/runs.js';
import { END_OF_TIME } from '../time/units.js';
import { UsageError } from '../util/errors.js';
import { systemTime, within } from '../util/time-source.js';
import { numberIn, textIn } from './filters.js';
import { jsonOf, type Reply } from './reply.js';
import { eventRows, jobRow, type Listed, listedOf, runInFull, runRow } from './rows.js';

const PAGE_SIZE = 50;
const MOST_PROCESSES = 50;
const MOST_PAUSES = 1000;
/** With the store slow or away, the page still has to hear how the clock is. */
const PATIENCE = 2000;

/** The process of a clock that serves the page. */
export interface Server {
  host: string;
  pid: number;
  isWorker: boolean;
  isLeading: boolean;
  /** It has yet to upgrade the store. */
  isWaiting: boolean;
  problem: string | undefined;
}

/** What every view is made from. */
interface Basis {
  query: StatusQuery;
  params: URLSearchParams;
  jobs: Job[];
  failing: Set<string>;
  summary(job: Job): Promise<object>;
}

export async function board(
  query: StatusQuery,
  params: URLSearchParams,
  hasControl: boolean,
  server?: Server,
): Promise<Reply> {
  let trouble: unknown;
  const reading = listOf(query, params, server).catch((error: unknown) => {
    trouble = error;
  });
  const list = await within(systemTime, PATIENCE, reading);
  // A clock has its own word on the store.
  if (trouble && (!server || trouble instanceof UsageError)) throw trouble;
  return jsonOf({ now: query.time.now(), clock: { name: query.name, hasControl, ...server }, list });
}

async function listOf(query: StatusQuery, params: URLSearchParams, server: Server | undefined) {
  const { store } = query;
  if (server?.isWaiting) return undefined;
  await query.throttle.turn();
  const open = await store.runs.openCounts();
  const jobs = await jobsOf(query, open);
  const failing = jobs.some((job) => job.hasFailures && job.events.length > 0)
    ? (await failingEvents(query)).value
    : new Set<string>();
  const summary = async (job: Job) => ({
    ...(await jobRow(query, job, failing)),
    ...openRunsOf(job, open),
    hasFailuresToSettle: hasFailuresToSettle(job),
  });
  const basis = { query, params, jobs, failing, summary };
  const name = textIn(params, 'job');
  return {
    leader: server?.isLeading ? undefined : await clockStatus(store, query.name),
    counts: await countsOf(basis),
    cluster: await clusterOf(query, open),
    ...(name === undefined ? await overview(basis) : await jobView(basis, jobNamed(jobs, name))),
  };
}

/** A job that is one line of the clock file is shown as that event. */
function isOneEvent({ events, isPerCustomer }: Job): boolean {
  return events.length === 1 && !isPerCustomer;
}

/** The next success of a clock file's event makes up for its failure. No run makes up for another customer's. */
function hasFailuresToSettle({ events, isPerCustomer, hasFailures }: Job): boolean {
  return hasFailures && (isPerCustomer || events.length === 0);
}

async function countsOf({ query, jobs, failing }: Basis) {
  const failed = { value: 0, isPartial: false };
  const troubled = jobs.filter(hasFailuresToSettle);
  for (const job of troubled.slice(0, PAGE_SIZE)) {
    const { value, isPartial } = await failureCountOf(query, job);
    failed.value += value;
    failed.isPartial ||= isPartial || troubled.length > PAGE_SIZE;
  }
  const pauses = await query.store.pauses.page(EVERY_JOB, MOST_PAUSES, query.time.now());
  const isAll = (await query.store.pauses.paused([EVERY_JOB], query.time.now())).length > 0;
  return {
    jobs: jobs.length,
    isPlain: jobs.every(isOneEvent),
    failing: jobs.reduce((sum, { events }) => sum + events.filter(({ id }) => failing.has(id)).length, 0),
    failed,
    paused: {
      value: Math.max(isAll ? jobs.length : 0, pauses.length),
      isPartial: pauses.length === MOST_PAUSES,
    },
  };
}

async function clusterOf(query: StatusQuery, open: OpenCount[]) {
  await query.throttle.turn();
  const { processes, waiting, waits = [] } = await processesOf(query.store, open);
  return {
    processes: processes.slice(0, MOST_PROCESSES),
    others: Math.max(0, processes.length - MOST_PROCESSES),
    running: processes.reduce((sum, { running }) => sum + running, 0),
    waiting,
    waits: waits.slice(0, MOST_PROCESSES).map(waitInWords),
    unserved: await unservedRuns(query, open),
  };
}

/** The jobs that have all the words of the search, those in trouble first, and the schedules whose ids start with it. */
async function overview({ query, params, jobs, failing, summary }: Basis) {
  const search = textIn(params, 'q');
  const words = search?.toLowerCase().split(/\s+/, 10) ?? [];
  const [troubled, others]: [Job[], Job[]] = [[], []];
  for await (const lot of query.throttle.lots(jobs, 1000)) {
    for (const job of lot) {
      const searched = search && [job.name, ...job.events.map(({ text }) => text)].join(' ').toLowerCase();
      if (!words.every((word) => searched?.includes(word))) continue;
      (hasFailuresToSettle(job) || job.events.some(({ id }) => failing.has(id)) ? troubled : others).push(
        job,
      );
    }
  }
  const found = troubled.concat(others);
  const pages = Math.max(1, Math.ceil(found.length / PAGE_SIZE));
  const page = Math.min(numberIn(params, 'page', 1) ?? 1, pages);
  const shown = found.slice((page - 1) * PAGE_SIZE, page * PAGE_SIZE);
  const summaries = [];
  for (const job of shown) if (!isOneEvent(job)) summaries.push(await summary(job));
  const { schedules = [], next } =
    search && page === 1 ? await storedSchedules(query, { prefix: search }, PAGE_SIZE) : {};
  const listed = [
    ...shown.filter(isOneEvent).flatMap(({ events }) => events.map((event) => ({ event }))),
    ...(await listedOf(query, schedules)),
  ];
  return {
    jobs: summaries,
    rows: await eventRows(query, listed, params),
    page,
    pages,
    found: found.length,
    isCut: next !== undefined,
  };
}

async function jobView(basis: Basis, job: Job) {
  const view = basis.params.get('show') === 'runs' ? runsView : schedulesView;
  return { job: await basis.summary(job), ...(await view(basis, job)) };
}

/** The file's events come first. `after` is the id of one of those, or of a stored schedule. */
async function schedulesView({ query, params }: Basis, { names, events }: Job) {
  const [prefix, after] = [textIn(params, 'q'), params.get('after') ? textIn(params, 'after') : undefined];
  const isJobPaused = async () =>
    (await query.store.pauses.paused(['', ...names], query.time.now())).length > 0;
  const paused = params.get('state') === 'paused' && !(await isJobPaused());
  const [since, until] = [numberIn(params, 'since'), numberIn(params, 'until')];
  const isByTime = (since ?? until) !== undefined;
  const at = events.findIndex(({ id }) => id === after);
  const isPastFile = after !== undefined && at < 0;
  const ofFile = (isPastFile || prefix || paused ? [] : events.slice(at + 1)).filter(
    ({ next }) => !isByTime || (next >= (since ?? 0) && next <= (until ?? END_OF_TIME)),
  );
  const listed: Listed[] = ofFile.slice(0, PAGE_SIZE).map((event) => ({ event }));
  if (ofFile.length > PAGE_SIZE)
    return { rows: await eventRows(query, listed, params), next: ofFile[PAGE_SIZE - 1]?.id ?? '' };
  const filter = { names, prefix, after: isPastFile ? after : undefined };
  const { schedules, next } = await (isByTime
    ? schedulesDue(query, { ...filter, since, until, paused }, PAGE_SIZE)
    : storedSchedules(query, { ...filter, paused }, PAGE_SIZE));
  return { rows: await eventRows(query, [...listed, ...(await listedOf(query, schedules))], params), next };
}

async function runsView({ query, params }: Basis, { name }: Job) {
  const { store } = query;
  const state = textIn(params, 'state');
  const { runs, next } = await runsOf(
    query,
    {
      job: name,
      prefix: textIn(params, 'q'),
      state: state === undefined ? undefined : oneOf(...RUN_STATES)(state, 'state'),
      since: numberIn(params, 'since'),
      until: numberIn(params, 'until'),
      before: (await runById(store, params.get('after')))?.key,
    },
    PAGE_SIZE,
  );
  const open = (await runById(store, params.get('run')))?.run;
  // One that is open stays in sight when it no longer matches, as after a retry.
  const isListed = !open || runs.some(({ event, due }) => event === open.event && due === open.due);
  const [schedule] = open?.stored === undefined ? [] : await store.schedules.list({ id: open.stored });
  const { outline } = await query.file();
  return {
    rows: [],
    runs: [...(isListed ? [] : [open]), ...runs].map(runRow),
    run: open && runInFull(open),
    args: open && outline.traitsOf({ ...open, id: open.event }, schedule).args,
    next: next && runId(next.event, next.due),
  };
}
