// What every process of a clock has, whatever its role.
import type { Declarations } from '../define/declarations.js';
import { waitAfter } from '../define/retries.js';
import type { Config } from '../define/settings.js';
import type { ExecutorFor } from '../run/execution/executor.js';
import { inThread } from '../run/execution/in-thread.js';
import { HookCaller } from '../run/hooks/hook-caller.js';
import type { LiveRun } from '../run/live-run.js';
import { type Observer, Runner } from '../run/runner.js';
import { EventRegistry } from '../schedule/event-registry.js';
import type { Abilities, ProcessRecord } from '../store/register.js';
import type { Store } from '../store/store.js';
import type { Log } from '../util/log.js';
import type { TimeSource } from '../util/time-source.js';
import { Health } from './health.js';
import { Heartbeat } from './heartbeat.js';
import { Recorder } from './recorder.js';
import { Throttle } from './throttle.js';
import * as say from './wording.js';

/** How many runs are made, claimed and started at a time. A full page keeps the thread for a tenth of a second or two. */
const PAGE = 10_000;
/** How many waiting runs, lanes or schedules are read at a time, unless a page is smaller. */
const DEPTH = 500;

export interface ContextOptions {
  declarations: Declarations;
  store: Store;
  log: Log;
  time: TimeSource;
  /** `once` starts new events on the minute; `trigger` runs only what is asked for by hand; a `worker` never leads. */
  role?: ProcessRecord['role'];
  /** For a worker: what it takes, and how many at once. */
  work?: { queue: string; concurrency: number };
  /** The name of the project that the clock belongs to. */
  application?: string;
  /** Default: every attempt executes in this thread. */
  executorFor?: ExecutorFor;
  /** Every cap on what a leader has in memory follows from this. */
  page?: number;
  /** Disables pings, so that a monitor does not mistake a test for a real run. */
  isSimulated?: boolean;
  /** The time at which a run whose attempt has failed may have its next attempt. */
  retryAt?: (run: LiveRun, now: number) => number;
}

export interface Context extends Readonly<ContextOptions> {
  readonly role: ProcessRecord['role'];
  readonly page: number;
  readonly depth: number;
  readonly retryAt: (run: LiveRun, now: number) => number;
  readonly config: Config;
  readonly registry: EventRegistry;
  readonly hooks: HookCaller;
  readonly observers: Observer[];
  /** Runs an erasure of alerts. A service that has alerts in memory replaces this with its own version. */
  readonly alerts: { erase(erase: () => Promise<void>): Promise<void> };
  readonly health: Health;
  readonly throttle: Throttle;
  readonly heartbeat: Heartbeat;
  readonly recorder: Recorder;
  readonly runner: Runner;
  /** Upgrades the store if it is older. Tells whether it can be used, and if not, logs why. */
  upgraded(): Promise<boolean>;
}

export function contextOf(options: ContextOptions): Context {
  const { declarations, store, log, time, work, role = 'clock', executorFor = () => inThread } = options;
  const { config } = declarations;
  declarations.check();
  const registry = new EventRegistry(declarations, config.name, log);
  registry.update();
  const hooks = new HookCaller(declarations.hooks, log);
  const observers: Observer[] = [];
  const abilities = () => abilitiesOf(declarations, role);
  const heartbeat = new Heartbeat({
    register: store.register,
    time,
    leaseMs: config.lease,
    record: { role, ...work },
    abilities,
  });
  const { page = PAGE } = options;
  const recorder = new Recorder(heartbeat, time, log, store, Math.ceil(page / 10));
  const runner = new Runner({
    time,
    log,
    hooks,
    observers,
    recorder,
    executorFor,
    declarations,
    pings: !options.isSimulated,
  });
  heartbeat.onLapse = (why) => {
    const going = [...runner.attempts.values()].filter(({ isAbortable }) => isAbortable).length;
    if (going > 0) say.givenUpOn(log, why, going);
    runner.abortAll(why);
  };
  let obstacleTold: string | undefined;
  return {
    ...options,
    role,
    page,
    depth: Math.min(DEPTH, page),
    retryAt: options.retryAt ?? retryAt,
    config,
    registry,
    hooks,
    observers,
    heartbeat,
    recorder,
    runner,
    alerts: { erase: (erase) => erase() },
    health: new Health(time, log, hooks),
    throttle: new Throttle(time),
    async upgraded() {
      const obstacle = await upgrade(store, log);
      if (obstacle && obstacle.text !== obstacleTold) say.waitingToUpgrade(log, obstacle.text);
      obstacleTold = obstacle?.text;
      return !obstacle;
    },
  };
}

/** The action may have named the time. After a crash only an explicit `backoff` applies, since the restart was a wait. */
function retryAt(
  { ready, finished, crashes, attempt, spared = 0, source, id }: LiveRun,
  now: number,
): number {
  if (ready) return ready;
  const { backoff } = source.rules;
  return crashes && !backoff
    ? now
    : Math.min(finished ?? now, now) + waitAfter(Math.max(1, attempt - spared), backoff, id);
}

export function sendsAlerts({ config, hooks }: Pick<Context, 'config' | 'hooks'>): boolean {
  return config.notify.length > 0 || hooks.has('alert');
}

/** A clock lists only its `job()` names and `handler()`, since other clocks ask only about stored schedules. */
function abilitiesOf({ jobs, events, handler }: Declarations, role: Context['role']): Abilities {
  const all = [...jobs, ...(role === 'worker' ? events.map((event) => [event.job, event] as const) : [])];
  const names = new Set(all.flatMap(([job, { options }]) => [job, ...(options.formerly ?? [])]));
  return { jobs: [...names], handler: handler !== undefined };
}

/** Makes or upgrades the store if it can. An upgrade cannot be undone, so the log tells of it. */
export async function upgrade(store: Store, log: Log): ReturnType<Store['upgrade']> {
  const { format } = store.db;
  const obstacle = await store.upgrade();
  if (format > 0 && format < store.db.format) log.write('info', `Upgraded the store from format ${format}`);
  return obstacle;
}
