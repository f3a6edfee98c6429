import {
  backfillRequest,
  failuresRequest,
  isClockWaiting,
  recordOfRetry,
  requestBackfill,
  retryRequest,
} from '../../api/asking/backfills.js';
import { checkTarget } from '../../api/asking/targets.js';
import type { Flags } from '../../api/host/flags.js';
import { Signals } from '../../api/host/signals.js';
import { Session } from '../../api/session.js';
import { storePlace } from '../../api/startup/state-place.js';
import { Backfill, dryRunOf } from '../../clock/backfill/backfill.js';
import { MOST_RUNS } from '../../clock/backfill/planned-runs.js';
import type {
  BackfillNews,
  BackfillRequest,
  BackfillResult,
  FailureFilter,
} from '../../clock/backfill/request.js';
import { contextOf } from '../../clock/context.js';
import { numberOf } from '../../define/options.js';
import { readName, wholeNumber } from '../../define/readers.js';
import { whole } from '../../status/bounds.js';
import { countFailures } from '../../status/counts.js';
import { nameInStore } from '../../status/former-names.js';
import { entryOf } from '../../status/status.js';
import { storeKind } from '../../store/place.js';
import type { Store } from '../../store/store.js';
import { SECOND } from '../../time/units.js';
import { parseSince } from '../../time/when.js';
import { UsageError } from '../../util/errors.js';
import { quote } from '../../util/text.js';
import { systemTime } from '../../util/time-source.js';
import { withStore } from '../clock-file.js';
import { localTime, print, printJson, reserveStdout } from '../print.js';
import { ProgressBar } from '../progress.js';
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
  return withStore(
    declarations,
    dryRun || storeKind(storePlace(declarations)) === 'memory' ? 'reads' : 'writes',
    async (_, store) => {
      const target = await nameInStore(store, given, declarations);
      if (isLoaded) await checkTarget(store, target, declarations.jobNames);
      const request = { ...asked, target } as BackfillRequest;
      if (!dryRun) return report(target, await carryOut(request, clock, store), flags);
      const context = contextOf({ declarations, store, log, time: systemTime, role: 'trigger' });
      const news = isLoaded ? await dryRunOf(request, context) : await carryOut(request, clock, store);
      const [schedule] = await store.schedules({ id: target });
      const tz =
        context.registry.eventsNamed(target)[0]?.tz ??
        JSON.parse(schedule?.definition ?? '{}').tz ??
        declarations.tz;
      const { due = [], total = 0 } = news?.result ?? {};
      if (flags.json) printJson(due.map((time) => ({ job: schedule?.job ?? target, due: time })));
      else for (const time of due) print(localTime(Date.parse(time), tz));
      if (!flags.json) print(`${due.length} of ${total} due times would run.`);
      return 0;
    },
  );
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
    const request = await retryRequest(store, id, { again: flags.again });
    const news = await carryOut(request, clock, store);
    const record = await recordOfRetry(store, request, news);
    const run = entryOf(record);
    if (flags.json) printJson(run);
    else if (record.open) print(`That run of ${run.job} has not ended. See its history.`);
    else if (news?.result.passedOver)
      print(`That run of ${run.job} has succeeded. To run it again, pass --again.`);
    else printRun(run, run.outcome !== 'succeeded');
    return run.outcome === 'succeeded' && news?.isOver ? 0 : 1;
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
    const request = failuresRequest(filter, undefined, width);
    const total = await whole(countFailures(store, filter, request.asked));
    if (job !== undefined && total === 0) await checkTarget(store, job, declarations.jobNames);
    const name = job === undefined ? 'All jobs' : job;
    if (total > MOST_RUNS)
      console.error(`Of ${total} failures, the newest ${MOST_RUNS} are taken. Run this again for the rest.`);
    if (!dryRun && total > 0) {
      if (!flags.json) print(`Retrying ${runsInWords(Math.min(total, MOST_RUNS))}.`);
      return report(name, await carryOut(request, clock, store), flags, ['retry', 'retries']);
    }
    if (flags.json) printJson({ total, succeeded: 0, failed: 0, skipped: 0, passedOver: 0, failures: [] });
    else print(`${name}: ${runsInWords(total)} ${dryRun ? 'would be retried' : 'to retry'}.`);
    return 0;
  });
}

/** As in other commands, the name of a job may also be the id of a stored schedule. */
async function failuresNamed(store: Store, name: string, jobs: string[]): Promise<FailureFilter> {
  const isJob = jobs.includes(name) || (await store.schedules({ job: name, limit: 1 })).length > 0;
  const [schedule] = isJob ? [] : await store.schedules({ id: name });
  return schedule ? { job: schedule.job, stored: name } : { job: name };
}

function runsInWords(count: number): string {
  return `${count} failed ${count === 1 ? 'run' : 'runs'}`;
}

function report(
  job: string,
  news: BackfillNews | undefined,
  flags: Flags,
  [one, many] = ['due time', 'due times'],
): number {
  if (!news) throw new Error(`The backfill of ${quote(job)} was stopped before it had begun.`);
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

/** In the running clock or, while there is none, here. Gives how it stood last, which is not over if a signal came. */
async function carryOut(
  request: BackfillRequest,
  clock: Reached,
  store: Store,
): Promise<BackfillNews | undefined> {
  const bar = new ProgressBar();
  const stop = new AbortController();
  const abort = () => stop.abort();
  let news: BackfillNews | undefined;
  const onProgress = (result: BackfillResult) => {
    const { total, succeeded, failed, skipped, passedOver } = result;
    news = { result, isOver: false };
    if (!request.run)
      bar.show(succeeded + failed + skipped + passedOver, total, failed > 0 ? `${failed} failed` : '');
  };
  process.on('SIGINT', abort).on('SIGTERM', abort).on('SIGHUP', abort);
  try {
    while (!stop.signal.aborted) {
      const last =
        (await requestBackfill(store, request, { signal: stop.signal, onProgress })) ??
        (await runHere(request, clock, stop, onProgress));
      if (last?.isOver) return last;
    }
  } catch (error) {
    if (!stop.signal.aborted) throw error;
  } finally {
    bar.close();
  }
  return news;
}

async function runHere(
  request: BackfillRequest,
  { declarations, log, isLoaded }: Reached,
  stop: AbortController,
  onProgress: (result: BackfillResult) => void,
): Promise<BackfillNews | undefined> {
  if (!isLoaded) {
    throw new Error(
      `The clock ${quote(declarations.config.name)} is not running. Name the clock file to run this here.`,
    );
  }
  const session = await Session.open({ declarations, log, time: systemTime, role: 'trigger' });
  const { election, store } = session.process;
  if (!(await election.campaign())) return void (await session.close());
  const signals = new Signals(session);
  void signals.asked.then(() => stop.abort());

  let lookedAt = performance.now();
  try {
    const { parts } = await election.lead();
    return await new Backfill(request, parts).run(async ({ result }) => {
      onProgress(result);
      if (performance.now() - lookedAt < SECOND) return !stop.signal.aborted;
      lookedAt = performance.now();
      // A clock that is standing by has a schedule to keep, so it is given the lease, and the rest of the backfill.
      return !stop.signal.aborted && !(await isClockWaiting(store));
    });
  } finally {
    await signals.status();
    signals.remove();
  }
}
