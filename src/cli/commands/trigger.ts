import type { Asking } from '../../api/asking/requests.js';
import { requestRun, WITHDRAWN } from '../../api/asking/requests.js';
import { checkTarget } from '../../api/asking/targets.js';
import type { Flags } from '../../api/host/flags.js';
import { Signals } from '../../api/host/signals.js';
import { Session } from '../../api/session.js';
import { otherClocks } from '../../api/startup/other-clocks.js';
import { nameOf } from '../../clock/wording.js';
import { JOB_READERS } from '../../define/options.js';
import { nameInStore } from '../../status/former-names.js';
import { entryOf } from '../../status/status.js';
import type { Holder, RunRecord } from '../../store/records.js';
import type { Store } from '../../store/store.js';
import { maskedName } from '../../util/command-secrets.js';
import { UsageError } from '../../util/errors.js';
import { quote } from '../../util/text.js';
import { systemTime } from '../../util/time-source.js';
import { withStore } from '../clock-file.js';
import { print, printJson, reserveStdout } from '../print.js';
import { type Reached, reachClock } from '../store-alone.js';
import { printRun } from './history.js';
import { argsOf } from './schedule.js';

const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;

export async function trigger(
  file: string | undefined,
  given: string,
  flags: Flags & { args?: string },
): Promise<number> {
  if (flags.json) reserveStdout();
  const args = flags.args === undefined ? undefined : JOB_READERS.args(argsOf(flags.args));
  const clock = await reachClock(file, flags);
  const { run, holder } = await (clock.isLoaded ? withFile : withoutFile)(clock, given, args);
  if (!run) throw new Error(`${quote(maskedName(given))} was not run.`);
  if (flags.json) printJson(entryOf(run));
  else printRun(entryOf(run), holder !== undefined);
  if (!flags.json && holder && run.attempt > 0)
    print(
      `It ${run.open ? 'goes on' : 'ran'} in the running clock, ${nameOf(holder)}, with the code that it started with.`,
    );
  return run.outcome === 'succeeded' ? 0 : 1;
}

/** A run, and the other process that had it if it was not this one. */
interface Triggered {
  run?: RunRecord;
  holder?: Holder;
}

async function withFile({ declarations, log }: Reached, given: string, args?: string): Promise<Triggered> {
  const session = await Session.open({ declarations, log, time: systemTime, role: 'trigger' });
  const { store, election } = session.process;
  try {
    const job = await nameInStore(store, given, declarations);
    await checkTarget(store, job, declarations.jobNames);
    // The clock that holds the store may stop before it hears the request.
    while (!(await election.campaign())) {
      const holder = await store.holder();
      const run = await askUntilSignalled(store, given, { args, declarations });
      if (run) return { run, holder };
    }
    for (const line of await otherClocks(declarations, store)) console.error(line);
    return { run: await runHere(session, job, args) };
  } finally {
    await session.close();
  }
}

/** Only the running clock can run the job, or knows those that have no event. */
function withoutFile({ declarations }: Reached, given: string, args?: string): Promise<Triggered> {
  return withStore(declarations, 'writes', async (_, store) => {
    const holder = await store.holder();
    if (holder) return { holder, run: await askUntilSignalled(store, given, { args }) };
    throw new Error(
      `The clock ${quote(declarations.config.name)} is not running, so ${quote(maskedName(given))} was not run. Name the clock file to run it here.`,
    );
  });
}

async function runHere(session: Session, job: string, args?: string): Promise<RunRecord | undefined> {
  const { election, declarations } = session.process;
  const signals = new Signals(session);
  const leader = await election.lead();
  const run = await leader.trigger({ target: job, args });
  if (!run)
    throw new UsageError(
      `${quote(job)} has no action to run. Name one with job(), or give a stored schedule's id.`,
    );
  await Promise.race([election.settled(), signals.asked]);
  const status = await signals.status();
  if (run.open && run.attempt === 0) {
    // It is still waiting, and the next clock would make it.
    return withStore(declarations, 'writes', async (_, store) => {
      await store.skipIfPending(run, WITHDRAWN);
      return (await store.runs([run]))[0];
    });
  }
  return status === 0 || run.outcome !== 'succeeded' ? run : undefined;
}

async function askUntilSignalled(store: Store, job: string, asking: Asking): Promise<RunRecord | undefined> {
  const stop = new AbortController();
  const abort = () => stop.abort();
  for (const signal of SIGNALS) process.once(signal, abort);
  try {
    return await requestRun(store, job, { ...asking, signal: stop.signal });
  } finally {
    for (const signal of SIGNALS) process.off(signal, abort);
  }
}
