// All the data that the status page shows at one time. Its shape is internal, and not a public API.

import { oneOf } from '../define/options.js';
import { waitInWords } from '../status/control-words.js';
import { hasFailuresToSettle, type Job, jobNamed, jobsOf, openRunsOf } from '../status/jobs.js';
import { idsMatching, runsOf, schedulesDue, storedSchedules } from '../status/listings.js';
import { runById } from '../status/run-ids.js';
import { clockStatus } from '../status/status.js';
import type { StatusQuery } from '../status/status-query.js';
import { verdictOf } from '../status/verdict.js';
import { runId } from '../store/ids.js';
import { EVERY_JOB } from '../store/records.js';
import { RUN_STATES } from '../store/runs/run.js';
import { END_OF_TIME } from '../time/units.js';
import { UsageError } from '../util/errors.js';
import { systemTime, within } from '../util/time-source.js';
import type { Controls } from './control.js';
import { idsIn, numberIn, textIn } from './filters.js';
import { jsonOf, type Reply } from './reply.js';
import { eventRows, jobRow, type Listed, listedOf, runInFull, runRow, type Viewing } from './rows.js';

const PAGE_SIZE = 50;
const MOST_REMOVED = 10;
const MOST_PROCESSES = 50;
const MOST_PAUSES = 1000;
/** How long to wait for the store. If it is slow or down, the page still gets the clock's health. */
const PATIENCE = 2000;

/** The process of a clock that serves the page. */
export interface Server {
  host: string;
  pid: number;
  isWorker: boolean;
  isLeading: boolean;
  /** Whether the process is still waiting to upgrade the store. */
  isWaiting: boolean;
  problem: string | undefined;
}

export interface Board {
  now: number;
  clock: { name: string; hasControl: boolean } & Partial<Server>;
  list: Awaited<ReturnType<typeof listOf>>;
}

export async function board(
  query: StatusQuery,
  params: URLSearchParams,
  controls: Controls | undefined,
  server?: Server,
): Promise<Reply> {
  let trouble: unknown;
  const reading = listOf({ query, params, controls }, server).catch((error: unknown) => {
    trouble = error;
    return undefined;
  });
  const list = await within(systemTime, PATIENCE, reading);
  // A clock's own server reports trouble with the store in `problem`, so it throws only usage errors.
  if (trouble && (!server || trouble instanceof UsageError)) throw trouble;
  const clock = { name: query.name, hasControl: controls !== undefined, ...server };
  return jsonOf({ now: query.time.now(), clock, list } satisfies Board);
}

async function listOf(viewing: Viewing, server: Server | undefined) {
  const { query, params } = viewing;
  const { store } = query;
  if (server?.isWaiting) return undefined;
  await query.throttle.turn();
  const open = await store.runs.openCounts();
  const jobs = await jobsOf(query, open);
  const { cluster, failing, failed, ...verdict } = await verdictOf(query, jobs, open);
  const { processes, waiting, waits = [] } = cluster;
  const pauses = await store.pauses.page(EVERY_JOB, MOST_PAUSES, query.time.now());
  const summary = async (job: Job) => ({
    ...(await jobRow(query, job, failing)),
    ...openRunsOf(job, open),
    hasFailuresToSettle: hasFailuresToSettle(job),
  });
  const name = textIn(params, 'job');
  const job = name === undefined ? undefined : jobNamed(jobs, name);
  const ofRuns = job && params.get('show') === 'runs' ? await runsView(viewing, job) : undefined;
  const ofSchedules = job && !ofRuns ? await schedulesView(viewing, job) : undefined;
  const {
    shown = [],
    listed = ofSchedules?.listed ?? [],
    ...found
  } = job ? {} : await overview(viewing, jobs, failing);
  const summaries = [];
  for (const each of shown) if (!isOneEvent(each)) summaries.push(await summary(each));
  return {
    ...verdict,
    leader: server?.isLeading ? undefined : await clockStatus(store, query.name),
    counts: {
      jobs: jobs.length,
      isPlain: jobs.every(isOneEvent),
      failing: failing.size,
      failed,
      paused: {
        value: Math.max(verdict.pause ? jobs.length : 0, pauses.length),
        isPartial: pauses.length === MOST_PAUSES,
      },
    },
    cluster: {
      processes: processes.slice(0, MOST_PROCESSES),
      others: Math.max(0, processes.length - MOST_PROCESSES),
      running: processes.reduce((sum, { running }) => sum + running, 0),
      waiting,
      waits: waits.slice(0, MOST_PROCESSES).map((wait) => ({ ...wait, words: waitInWords(wait) })),
    },
    job: job && (await summary(job)),
    jobs: summaries,
    rows: ofRuns ? [] : await eventRows(viewing, [...(await openBeside(viewing, listed)), ...listed]),
    ...found,
    ...ofRuns,
    next: (ofRuns ?? ofSchedules)?.next,
  };
}

/** A job that is one line of the clock file is shown as that event. */
function isOneEvent({ events, isPerCustomer }: Job): boolean {
  return events.length === 1 && !isPerCustomer;
}

/** The event that the reader has open, if the list no longer has it, so that it stays on the page. */
async function openBeside({ query, params }: Viewing, listed: Listed[]): Promise<Listed[]> {
  const { store } = query;
  const id = textIn(params, 'event');
  if (id === undefined || listed.some(({ event }) => event.id === id)) return [];
  // A one-off that has been due is found only by its runs.
  const { stored } =
    (await store.events.find(id)) ?? (await store.history.list({ event: id, limit: 1 }))[0] ?? {};
  const own =
    stored === undefined
      ? (await query.file()).events.map((event) => ({ event }))
      : await listedOf(query, await store.schedules.find([stored]));
  return own.filter(({ event }) => event.id === id);
}

/** The jobs that match every word of the search, failing jobs first, and the schedules whose ids match. */
async function overview({ query, params }: Viewing, jobs: Job[], failing: Set<string>) {
  const { outline } = await query.file();
  const [search, ids] = [textIn(params, 'q'), idsIn(params)];
  const words = search?.toLowerCase().split(/\s+/, 10) ?? [];
  const matches = ({ name, events }: Job) => {
    const shown = events.map((event) => `${event.text} ${outline.wordsOf(event)} ${event.tz ?? ''}`);
    const searched = [name, ...shown].join(' ').toLowerCase();
    return name === ids.stored || words.every((word) => searched.includes(word));
  };
  const [troubled, others]: [Job[], Job[]] = [[], []];
  for await (const lot of query.throttle.lots(jobs, search ? 50 : 1000))
    for (const job of search ? lot.filter(matches) : lot)
      (hasFailuresToSettle(job) || job.events.some(({ id }) => failing.has(id)) ? troubled : others).push(
        job,
      );
  const found = troubled.concat(others);
  const pages = Math.max(1, Math.ceil(found.length / PAGE_SIZE));
  const page = Math.min(numberIn(params, 'page', 1) ?? 1, pages);
  const shown = found.slice((page - 1) * PAGE_SIZE, page * PAGE_SIZE);
  const isOfIds = search !== undefined && page === 1;
  const { schedules = [], next } = isOfIds ? await storedSchedules(query, ids, PAGE_SIZE) : {};
  const known = isOfIds && next === undefined ? await idsMatching(query, ids, PAGE_SIZE + MOST_REMOVED) : [];
  const removed = [];
  for (const stored of known.filter((id) => !schedules.some((one) => one.id === id)).slice(0, MOST_REMOVED))
    for (const { job } of await query.store.history.list({ stored, limit: 1 })) removed.push({ stored, job });
  const listed: Listed[] = [
    ...shown.filter(isOneEvent).flatMap(({ events }) => events.map((event) => ({ event }))),
    ...(await listedOf(query, schedules)),
  ];
  return { shown, listed, removed, page, pages, found: found.length, isCut: next !== undefined };
}

/** A page of a job's events: the file's, then stored schedules. `after` is the id of either kind. */
async function schedulesView({ query, params }: Viewing, { names, events }: Job) {
  const after = textIn(params, 'after');
  const isJobPaused = async () =>
    (await query.store.pauses.paused([EVERY_JOB, ...names], query.time.now())).length > 0;
  const paused = params.get('state') === 'paused' && !(await isJobPaused());
  const [since, until] = [numberIn(params, 'since'), numberIn(params, 'until')];
  const isByTime = (since ?? until) !== undefined;
  const at = events.findIndex(({ id }) => id === after);
  const isPastFile = after !== undefined && at < 0;
  const ofFile = (isPastFile || textIn(params, 'q') || paused ? [] : events.slice(at + 1)).filter(
    ({ next }) => !isByTime || (next >= (since ?? 0) && next <= (until ?? END_OF_TIME)),
  );
  const listed: Listed[] = ofFile.slice(0, PAGE_SIZE).map((event) => ({ event }));
  if (ofFile.length > PAGE_SIZE) return { listed, next: ofFile[PAGE_SIZE - 1]?.id };
  const filter = { names, ...idsIn(params), after: isPastFile ? after : undefined, paused };
  const { schedules, next } = await (isByTime
    ? schedulesDue(query, { ...filter, since, until }, PAGE_SIZE)
    : storedSchedules(query, filter, PAGE_SIZE));
  return { listed: [...listed, ...(await listedOf(query, schedules))], next };
}

/** A page of a job's runs or, with the parameter `parts`, of the parts of that run. */
async function runsView(viewing: Viewing, { name }: Job) {
  const { query, params } = viewing;
  const { store } = query;
  const state = textIn(params, 'state');
  const parent = await runById(store, params.get('parts'));
  const { runs, next } = await runsOf(
    query,
    {
      ...(parent ? { parent: parent.key } : { job: name, ...idsIn(params) }),
      state: state === undefined ? undefined : oneOf(...RUN_STATES)(state, 'state'),
      since: numberIn(params, 'since'),
      until: numberIn(params, 'until'),
      before: (await runById(store, params.get('after')))?.key,
    },
    PAGE_SIZE,
  );
  const open = (await runById(store, params.get('run')))?.run;
  // The run that the reader has open stays on the page when it stops matching, as after a retry.
  const isListed = !open || runs.some(({ event, due }) => event === open.event && due === open.due);
  const [schedule] = open?.stored === undefined ? [] : await store.schedules.list({ id: open.stored });
  const { outline } = await query.file();
  const rows = [];
  for await (const lot of query.throttle.lots(isListed ? runs : [open, ...runs], 10))
    for (const run of lot) rows.push(await runRow(query, run));
  return {
    runs: rows,
    run: open && (await runInFull(viewing, open)),
    parent: parent?.run && (await runRow(query, parent.run)),
    args: open && outline.traitsOf({ ...open, id: open.event }, schedule).args,
    next: next && runId(next.event, next.due),
  };
}
