import {
  askedAt,
  type BackfillResult,
  backfillRequest,
  requestBackfill,
  runToRetry,
  type Watching,
  watchAsked,
  watchRun,
} from '../../api/asking/backfills.js';
import { leftInWords, MOST_RETRIED, planRetries, retryMany, retryOne } from '../../api/asking/retries.js';
import { checkTarget } from '../../api/asking/targets.js';
import type { Flags } from '../../api/host/flags.js';
import { dryRunOf } from '../../clock/backfill/serve.js';
import { contextOf } from '../../clock/context.js';
import { numberOf } from '../../define/options.js';
import { readName, wholeNumber } from '../../define/readers.js';
import type { FailureFilter } from '../../status/failures.js';
import { nameInStore } from '../../status/former-names.js';
import { entryOf } from '../../status/status.js';
import { isOpen, type RunRecord } from '../../store/runs/run.js';
import type { Store } from '../../store/store.js';
import { parseSince } from '../../time/when.js';
import { UsageError } from '../../util/errors.js';
import { quote } from '../../util/text.js';
import { systemTime } from '../../util/time-source.js';
import { withStore } from '../clock-file.js';
import { localTime, print, printJson, reserveStdout } from '../print.js';
import { ProgressBar } from '../progress.js';
import { StandIn } from '../stand-in.js';
import { type Reached, reachClock } from '../store-alone.js';
import { printRun } from './history.js';

interface BackfillFlags extends Flags {
  from?: string;
  until?: string;
  again?: boolean;
  dryRun?: boolean;
  failed?: boolean;
  job?: string;
  since?: string;
}

export async function backfill(
  file: string | undefined,
  given: string,
  flags: BackfillFlags,
): Promise<number> {
  const { from, until, again, dryRun, concurrency, ...rest } = flags;
  if (from === undefined) throw new UsageError('Pass --from, like --from 2030-06-01.');
  if (flags.json || dryRun) reserveStdout();
  const options = { from, until, again, dryRun, concurrency: concurrency && numberOf(concurrency) };
  const asked = backfillRequest(given, options as { from: string });
  const clock = await reachClock(file, rest);
  const { declarations, log, isLoaded } = clock;
  return withStore(declarations, dryRun ? 'reads' : 'runs', async (_, store) => {
    const target = await nameInStore(store, given, declarations);
    if (isLoaded) await checkTarget(store, target, declarations.jobNames);
    const request = { ...asked, target };
    const carry = () =>
      carryOut(clock, store, request.asked, (watching) => requestBackfill(store, request, watching));
    if (!dryRun) return report(target, await carry(), flags);
    const context = contextOf({ declarations, store, log, time: systemTime, role: 'trigger' });
    const answer = isLoaded ? await dryRunOf(request, context) : (await carry()).result;
    const [schedule] = await store.schedules.list({ id: target });
    const tz =
      context.registry.eventsNamed(target)[0]?.tz ??
      JSON.parse(schedule?.definition ?? '{}').tz ??
      declarations.tz;
    const { due = [], total = 0 } = (answer ?? {}) as Partial<BackfillResult>;
    if (flags.json) printJson(due.map((time) => ({ job: schedule?.job ?? target, due: time })));
    else for (const time of due) print(localTime(Date.parse(time), tz));
    if (!flags.json) print(`${due.length} of ${total} due times would run.`);
    return 0;
  });
}

export async function retry(
  file: string | undefined,
  id: string | undefined,
  flags: BackfillFlags,
): Promise<number> {
  if (flags.json) reserveStdout();
  if (flags.failed && id === undefined && !flags.again) return retryFailed(file, flags);
  const isOfMany = flags.failed ?? flags.job ?? flags.since ?? flags.dryRun ?? flags.concurrency;
  if (id === undefined || isOfMany !== undefined)
    throw new UsageError(
      'Give either the id of a run, with --again if need be, or --failed, with --job and --since if need be.',
    );
  const clock = await reachClock(file, flags);
  return withStore(clock.declarations, 'writes', async (_, store) => {
    const asked = askedAt(Date.now());
    let made = { run: await runToRetry(store, id), isAsked: false };
    const { isOver } = await carryOut(clock, store, asked, async (watching) => {
      await watching.withoutClock?.();
      made = await retryOne(store, made.run, flags.again ?? false, asked);
      return watchRun(store, made.run, watching);
    });
    const [record = made.run]: RunRecord[] = await store.runs.find([made.run]);
    const run = entryOf(record);
    if (flags.json) printJson(run);
    else if (isOpen(record)) print(`That run of ${run.job} has not ended. See its history.`);
    else if (!isOpen(made.run)) print(`That run of ${run.job} has succeeded. To run it again, pass --again.`);
    else printRun(run, run.outcome !== 'succeeded');
    return run.outcome === 'succeeded' && isOver ? 0 : 1;
  });
}

async function retryFailed(file: string | undefined, flags: BackfillFlags): Promise<number> {
  const { job: given, since: from, dryRun, concurrency, ...rest } = flags;
  const width =
    concurrency === undefined ? undefined : wholeNumber(1, 1000)(numberOf(concurrency), '--concurrency');
  const clock = await reachClock(file, rest);
  const { declarations } = clock;
  const since = from === undefined ? undefined : parseSince(from, '--since', Date.now(), declarations.tz);
  return withStore(declarations, dryRun ? 'reads' : 'writes', async (_, store) => {
    const job =
      given === undefined ? undefined : await nameInStore(store, readName(given, '--job'), declarations);
    const filter = {
      ...(job !== undefined && (await failuresNamed(store, job, declarations.jobNames))),
      since,
    };
    const asked = askedAt(Date.now());
    const plan = await planRetries(store, filter, asked);
    const count = plan.runs.length;
    const total = Object.values(plan.left).reduce((sum, runs) => sum + runs, count);
    if (job !== undefined && total === 0) await checkTarget(store, job, declarations.jobNames);
    const name = job === undefined ? 'All jobs' : job;
    if (count >= MOST_RETRIED)
      console.error(`The newest ${MOST_RETRIED} failures are taken. Run this again for the rest.`);
    for (const line of leftInWords(plan)) console.error(line);
    if (!dryRun && total > 0) {
      if (!flags.json) print(`Retrying ${runsInWords(count)}.`);
      const news = await carryOut(clock, store, asked, async (watching) => {
        await watching.withoutClock?.();
        return watchAsked(store, asked, await retryMany(store, plan, asked, width), watching);
      });
      return report(name, news, flags, ['retry', 'retries']);
    }
    if (flags.json)
      printJson({ total, succeeded: 0, failed: 0, skipped: 0, passedOver: total - count, failures: [] });
    else print(`${name}: ${runsInWords(count)} ${dryRun ? 'would be retried' : 'to retry'}.`);
    return 0;
  });
}

/** The filter for a name that, as in other commands, may be a job's name or a stored schedule's id. */
async function failuresNamed(store: Store, name: string, jobs: string[]): Promise<FailureFilter> {
  const isJob = jobs.includes(name) || (await store.schedules.list({ job: name, limit: 1 })).length > 0;
  const [schedule] = isJob ? [] : await store.schedules.list({ id: name });
  return schedule ? { job: schedule.job, stored: name } : { job: name };
}

function runsInWords(count: number): string {
  return `${count} failed ${count === 1 ? 'run' : 'runs'}`;
}

function report(
  job: string,
  news: { result?: BackfillResult; isOver: boolean },
  flags: Flags,
  [one, many] = ['due time', 'due times'],
): number {
  if (!news.result)
    throw new Error(`The backfill of ${quote(job)} was stopped early. Run it again to do the rest.`);
  const { total, succeeded, failed, skipped, passedOver, failures } = news.result;
  const counts = Object.entries({ failed, skipped, 'passed over': passedOver }).filter(
    ([, count]) => count > 0,
  );
  const words = [`${succeeded} succeeded`, ...counts.map(([what, count]) => `${count} ${what}`)].join(', ');
  if (flags.json) printJson(news.result);
  else
    print(
      `${job}: ${total} ${total === 1 ? one : many}: ${words}.`,
      ...failures.map((id) => `    Failed: ${id}`),
    );
  if (!news.isOver) console.error('It was stopped early. Run it again to do the rest.');
  return news.isOver && failed === 0 ? 0 : 1;
}

/** Has the running clock do the work, or does it here if no clock runs. `isOver` is false after a signal. */
async function carryOut(
  clock: Reached,
  store: Store,
  asked: number,
  watch: (watching: Watching) => Promise<BackfillResult | RunRecord | undefined>,
): Promise<{ result?: BackfillResult; isOver: boolean }> {
  const [bar, standIn] = [new ProgressBar(), new StandIn(clock, store)];
  const { signal, withoutClock } = standIn;
  standIn.pending = () => store.runs.asked(asked, 'pending', MOST_RETRIED);
  let result: BackfillResult | undefined;
  const onProgress = (progress: BackfillResult) => {
    const { total, succeeded, failed, skipped, passedOver } = progress;
    result = progress;
    bar.show(succeeded + failed + skipped + passedOver, total, failed > 0 ? `${failed} failed` : '');
  };
  try {
    const last = await watch({ signal, withoutClock, onProgress });
    return { result: last && 'total' in last ? last : result, isOver: last !== undefined };
  } catch (error) {
    if (!signal.aborted) throw error;
    return { result, isOver: false };
  } finally {
    bar.close();
    await standIn.close();
  }
}
