// What the log says of runs.

import type { Action } from '../define/public-types.js';
import type { Cause } from '../store/runs/run.js';
import { iso, roughly, SECOND } from '../time/units.js';
import type { Log } from '../util/log.js';
import { someOf } from '../util/text.js';
import { type Failure, failureOf, logFailure } from './failure.js';
import type { LiveRun } from './live-run.js';

const ENDINGS: Partial<Record<LiveRun['outcome'], string>> = {
  failed: 'Failed',
  'timed-out': 'Timed out',
  interrupted: 'Interrupted',
};

/** Actions whose start and success are logged at the debug level only: a crontab's lines that start with "-". */
export const UNANNOUNCED = new WeakSet<Action>();

export const REPLACED = 'a later run has replaced it';

/** Why a due time was skipped for overlap. */
export function overlapReason(cause: Cause | undefined): string {
  const stuck = cause ? ', and is stuck' : '';
  return `the last run was still going${stuck}${cause === 'past-timeout' ? ': it has not returned since its timeout' : ''}`;
}

function nameOf({ job, stored }: LiveRun): string {
  return stored === undefined ? job : `${job} (schedule ${stored})`;
}

function levelOf({ source }: LiveRun): 'debug' | 'info' {
  return UNANNOUNCED.has(source.action) ? 'debug' : 'info';
}

export function triggering(log: Log, run: LiveRun): void {
  if (!log.shows('info')) return;
  const late = (run.started as number) - run.due;
  const isLate = late >= SECOND + run.source.rules.jitter;
  const when = run.attempt > 1 ? `attempt ${run.attempt}` : isLate && `${roughly(late)} late`;
  const notes = run.stored ? `schedule ${run.stored}${when ? `, ${when}` : ''}` : when;
  const note = notes ? ` (${notes})` : '';
  log.write(
    levelOf(run),
    `Triggering ${run.job}${note}`,
    log.isPlain ? undefined : Object.assign(run.fields, { attempt: run.attempt }),
  );
}

/** How an attempt ended, or why a run had none. `retryIn` is the wait before the next attempt. */
export function ended(log: Log, run: LiveRun, failure?: Failure, retryIn?: number): void {
  const { job, outcome, attempt } = run;
  if (outcome === 'succeeded' && !log.shows('info')) return;
  if (outcome === 'skipped' || outcome === 'missed') {
    const when = run.until === undefined ? iso(run.due) : `${iso(run.due)} to ${iso(run.until)}`;
    const verb = outcome === 'missed' ? 'Missed' : 'Skipped';
    log.write('warn', `${verb} ${nameOf(run)}, due ${when}: ${run.error}`, { ...run.fields, outcome });
    return;
  }
  const durationMs = (run.finished as number) - (run.started as number);
  const fields = log.isPlain ? undefined : Object.assign(run.fields, { outcome, attempt, durationMs });
  if (!failure) {
    log.write(levelOf(run), `Finished ${job} in ${roughly(durationMs)}`, fields);
    return;
  }
  logFailure(log, failure, fields);
  const retry = retryIn === undefined ? '' : `; attempt ${attempt + 1} follows in ${roughly(retryIn)}`;
  log.write('error', `${ENDINGS[outcome]} ${nameOf(run)} after ${roughly(durationMs)}${retry}`, fields);
}

export function lingering(log: Log, run: LiveRun): void {
  const warning = `${run.job} ignores run.signal and is still going; it counts as going, for overlap, until it returns`;
  log.write('warn', warning, run.fields);
}

export function passedOver(log: Log, run: LiveRun): void {
  log.write('warn', `Passed over ${run.id}, which is already on record`, run.fields);
}

export function hookFailed(log: Log, hook: string, error: unknown): void {
  logFailure(log, failureOf(error), { hook });
  log.write('error', `The ${hook} hook failed, and the clock goes on`, { hook });
}

/** Warns of a blocked thread. Unless the culprit is `certain`, `runs` are the runs that were going. */
export function blocked(log: Log, runs: LiveRun[], ms: number, certain: boolean): void {
  const [run] = runs as [LiveRun];
  const jobs = [...new Set(runs.map(({ job }) => job))];
  const names = someOf(jobs);
  const { timeout = ms } = jobs.length === 1 ? run.source.rules : {};
  const overrun =
    ms > timeout ? `, and overran its timeout of ${roughly(timeout)}, which cannot stop it there` : '';
  const what = certain
    ? `${names} blocked the thread for ${roughly(ms)}${overrun}`
    : `The thread was blocked, or the process frozen, for ${roughly(ms)} during ${names}${overrun}`;
  log.write(
    'warn',
    `${what}. No other job could start meanwhile. Give a heavy job { isolate: true }`,
    jobs.length === 1 ? run.fields : {},
  );
}

export function waitsForDefault(log: Log, job: string): void {
  const advice = `For another number, give it the option concurrency`;
  log.write('info', `Runs of ${job} are waiting their turn, since ten go at once by default. ${advice}`, {
    job,
  });
}

export function notRetried(log: Log, run: LiveRun, why: string): void {
  log.write('warn', `${run.id} will not be tried again: ${why}`, run.fields);
}

export function waitingFor(log: Log, runs: number, grace: number): void {
  log.write(
    'info',
    `Waiting ${Number.isFinite(grace) ? `up to ${roughly(grace)}` : 'as long as it takes'} for ${count(runs)}`,
  );
}

export function count(runs: number): string {
  return runs === 1 ? '1 run' : `${runs} runs`;
}

export function lacksField(log: Log, job: string, per: string): void {
  log.write(
    'warn',
    `A run of ${job} has no args.${per} to be limited by, so it shares one limit with all such runs`,
    { job },
  );
}

export function notInTime({ source }: LiveRun): string {
  return `it had not begun within its startWithin of ${roughly(source.rules.startWithin as number)}`;
}
