// Builds a leader's parts. Except for admission's callbacks, each part is given only the parts above it.
import { Admission } from '../../run/admission.js';
import type { WatchedBroker } from '../../run/execution/broker.js';
import { LimitsOf } from '../../run/limits-of.js';
import type { LiveRun } from '../../run/live-run.js';
import { Pauses } from '../../schedule/pauses.js';
import { Scheduler } from '../../schedule/scheduler.js';
import type { Lease } from '../../store/lease.js';
import type { Loop } from '../../util/loop.js';
import type { Context } from '../context.js';
import { Dispatcher } from '../remote/dispatcher.js';
import { Peers } from '../remote/peers.js';
import { Recovery } from '../remote/recovery.js';
import { RemoteRuns } from '../remote/remote-runs.js';
import { Claimer } from './claimer.js';
import { Feeder } from './feeder.js';
import { Followers } from './followers.js';
import { Inbox } from './inbox.js';
import { Intake } from './intake.js';
import { Journal } from './journal.js';
import { Pager } from './pager.js';
import { Pausing } from './pausing.js';
import { Pruning } from './pruning.js';
import { Sync } from './sync.js';
import { Ticker } from './ticker.js';
import { waitsReport } from './waits.js';

export type LeaderParts = ReturnType<typeof leaderParts>;

export function leaderParts(
  context: Context,
  lease: Lease,
  broker: WatchedBroker | undefined,
  loop: Loop,
  noticed: () => void,
) {
  const { store, runner, config, declarations, role, time, log, depth, isSimulated } = context;
  const wake = () => loop.wake();
  const journal = new Journal(wake);
  const peers = new Peers(store.register);
  const pauses = new Pauses();
  const limitsOf = new LimitsOf({
    concurrency: config.concurrency,
    groups: declarations.groups,
    log,
    isPaused: (of) => pauses.holds(of),
    capacity: broker && ((served) => peers.capacity(served)),
    leastOffers: 2 * depth,
    // A person who is waiting for the run, or a test, is better told at once.
    waitsForJob: role !== 'trigger' && !isSimulated,
    isWary: () => recovery.isWary,
  });
  const admission: Admission = new Admission({
    ...context,
    limitsOf,
    isPaused: (run) => run.pausable === true && pauses.holds(run),
    isHeld: () => pauses.reason !== undefined,
    save(run) {
      run.isFollowed = declarations.followers.size > 0 && declarations.followers.has(run.job);
      journal.save(run);
    },
    savePermit: (permit) => void journal.batch.permits.push(permit),
    skipped: (run) => scheduler?.skipped(run),
    abort(run: LiveRun, why: string) {
      const { event, due } = run;
      if (run.phase === 'remote' || run.state === 'offered')
        journal.batch.recalls.push({ event, due, stops: true });
      if (run.state !== 'offered') runner.cancel([run], why);
    },
    wake,
  });
  const shared = { ...context, lease, journal, admission, pauses, peers };
  const scheduler = role === 'trigger' ? undefined : new Scheduler({ ...shared, once: role === 'once' });
  const pager = scheduler && new Pager({ ...shared, scheduler });
  const dispatcher = broker && new Dispatcher(broker, peers, time, log);
  const recovery: Recovery = new Recovery(shared);
  const remote = new RemoteRuns({ ...shared, recovery, dispatcher });
  const [feeder, sync] = [new Feeder(shared), new Sync({ ...shared, scheduler })];
  const pruning = new Pruning(context, lease);
  const more = { ...shared, scheduler, pager, recovery, remote, feeder, sync, pruning };
  const claimer = new Claimer({ ...more, hasWorkers: broker !== undefined, noticed });
  return {
    ...more,
    claimer,
    inbox: new Inbox(shared),
    intake: new Intake(more),
    pausing: new Pausing(more),
    followers: new Followers(shared),
    ticker: scheduler && new Ticker({ ...shared, scheduler, claimer }),
    reportWaits: waitsReport(shared),
    /** A turn writes all that was in the journal when it began. */
    async flush() {
      await loop.start();
      if (loop.isStopped) throw new Error('this process no longer leads');
    },
  };
}
