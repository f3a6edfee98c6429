// Faults that are put into the product on purpose, to show that the audit would catch them.
import * as retries from '../../src/api/asking/retries.js';
import * as planning from '../../src/clock/backfill/planned-runs.js';
import { Followers } from '../../src/clock/leader/followers.js';
import { Inbox } from '../../src/clock/leader/inbox.js';
import { Peers } from '../../src/clock/remote/peers.js';
import { Admission } from '../../src/run/admission.js';
import * as messages from '../../src/run/execution/message.js';
import { Limiter, Line } from '../../src/run/limiter.js';
import { LimitsOf } from '../../src/run/limits-of.js';
import { LiveRun } from '../../src/run/live-run.js';
import { Lock } from '../../src/run/locks.js';
import { Agenda } from '../../src/schedule/agenda.js';
import * as edits from '../../src/schedule/edits/edits.js';
import { OneOff } from '../../src/schedule/one-offs.js';
import { Pauses } from '../../src/schedule/pauses.js';
import * as erasure from '../../src/store/erasure.js';
import { Lease } from '../../src/store/lease.js';
import { Notices } from '../../src/store/notices.js';
import { Membership } from '../../src/store/register.js';
import { Requests } from '../../src/store/requests.js';
import { History } from '../../src/store/runs/history.js';
import { Runs } from '../../src/store/runs/runs.js';
import * as steps from '../../src/store/runs/steps.js';
import * as schedules from '../../src/store/schedules.js';
import { Deadlines } from '../../src/util/collections/deadlines.js';
import * as posting from '../../src/util/net/post.js';
import type { Focus } from './simulate.js';
import { Session } from './world/database.js';
import type { Plan } from './world/world.js';

const mends: (() => void)[] = [];

/** Undoes every patch. */
export function mend(): void {
  for (const undo of mends.splice(0).reverse()) undo();
}

/**
 * Replaces a module's function, or a class's method or getter. `broken` is given the original, the object that it was called
 * on, and the arguments.
 */
function patch(owner, name: string, broken: (original, self, ...given) => unknown): void {
  const isClass = typeof owner === 'function';
  const target = isClass ? owner.prototype : owner;
  const was = Object.getOwnPropertyDescriptor(target, name);
  const isGetter = isClass && was.get !== undefined;
  const original = isGetter ? was.get : target[name];
  function replacement(...given) {
    return broken(original.bind(this), this, ...given);
  }
  Object.defineProperty(target, name, { configurable: true, [isGetter ? 'get' : 'value']: replacement });
  mends.push(() => Object.defineProperty(target, name, was));
}

function patchSql(step: keyof typeof steps, text: string | RegExp, replacement: string): void {
  patch(steps, step, (original, _, ...given) =>
    original(...given).map((statement) =>
      statement[0] === '' ? statement : statement.with(0, statement[0].replace(text, replacement)),
    ),
  );
}

const breakage = (when: string, focus: Focus, finding: RegExp, breaks: () => void) => ({
  when,
  focus,
  finding,
  breaks,
});

/** What the worlds have in which a breakage is looked for. */
const having = (only: string, plan?: Partial<Plan>): Focus => ({ only: only.split(', '), ...plan });

const CHANGES = 'one-off, changed one-off, one-off for now';

const OF_LEADING = [
  breakage(
    "a leader's writes are not fenced",
    having('late request, freeze, handover, cut off', {
      jobs: ['pulse', 'retried', 'waits', 'slow'],
      lease: 1000,
    }),
    /^(twice|overlap)/,
    () =>
      patch(Session, 'write', (write, _, statements, fence, notBefore) =>
        write(statements, typeof fence === 'number' ? undefined : fence, notBefore),
      ),
  ),
  breakage(
    'an edit forgets what the old schedule owes',
    having('edit, crash, database outage', { clocks: 1 }),
    /^silently missed: edited/,
    () => patch(edits, 'owesRuns', () => false),
  ),
  breakage('an edit starts the count afresh', having('edit, rollback'), /^miscounted/, () =>
    patch(edits, 'afterEdit', () => ({ is: 'new' })),
  ),
  breakage(
    "a worker's claim does not ask whether the offer still stands",
    having('repeated message', { workers: 2 }),
    /^twice.* on worker/,
    () => patchSql('claim', "state || '' IN ('offered') AND attempt + 1 = new_attempt", 'true'),
  ),
  breakage(
    'a leader takes living processes for dead',
    having('handover', { jobs: ['pulse', 'deaf', 'slow'] }),
    /^overlap/,
    () => patch(Peers, 'sweep', async () => false),
  ),
  breakage('an event is on the agenda before its time', having('one-off'), /^early/, () =>
    patch(Agenda, 'take', (take, _, now) => take(now + 300)),
  ),
  breakage('a run starts before it is committed', having('one-off'), /^unrecorded/, () =>
    patch(Lease, 'commit', async (commit, _, ...given) => {
      commit(...given).catch(() => {});
      return [];
    }),
  ),
  breakage(
    'an alert that could not be sent is dropped',
    having('receiver outage, one-off, crash'),
    /^unalerted/,
    () => patch(posting, 'inTime', (inTime, _, ...given) => inTime(...given).catch(() => {})),
  ),
];

const OF_ONE_OFFS = [
  breakage("a claim does not ask for its schedule's version", having(CHANGES), /^(replaced|stale)/, () =>
    patch(schedules, 'hasVersion', (_original, _, _db, clock) => `(${clock} IS NOT NULL)`),
  ),
  breakage("a worker's message has no version", having(CHANGES, { workers: 1 }), /^(replaced|stale)/, () =>
    patch(messages, 'messageFor', (messageFor, _, ...given) => ({
      ...messageFor(...given),
      version: undefined,
    })),
  ),
  breakage('a one-off keeps its run through a move', having(CHANGES), /^replaced/, () =>
    patch(LiveRun, 'withdrawn', (withdrawn) =>
      withdrawn()?.includes('another time') ? undefined : withdrawn(),
    ),
  ),
  breakage(
    'a one-off that is given another job loses its run',
    having(CHANGES),
    /^dropped.*another job/,
    () =>
      patch(LiveRun, 'withdrawn', (withdrawn, { kind, job, source }) =>
        kind === 'one-off' && job !== source.job ? 'its event was removed' : withdrawn(),
      ),
  ),
  breakage('a one-off is skipped for overlap', having(CHANGES), /^dropped.*still going/, () =>
    patch(Lock, 'verdictOn', (verdictOn, _, run, ...rest) =>
      run.kind === 'one-off' ? 'skip' : verdictOn(run, ...rest),
    ),
  ),
  breakage(
    'a pause does not hold a one-off',
    having('one-off, changed one-off, pause'),
    /^not paused: (one-off|now|bulk)/,
    () =>
      patch(Pauses, 'holds', (holds, _, event) => !['remind', 'expire'].includes(event.job) && holds(event)),
  ),
  breakage('a failure is hidden by a move that came before it', having(CHANGES), /^hidden.*moved/, () =>
    patch(Admission, 'drop', (drop, _, run, why) => drop(Object.assign(run, { lane: '?' }), why)),
  ),
  breakage(
    'a one-off that is set for now again within its second is taken for done',
    having('one-off for now'),
    /^dropped: now/,
    () => {
      patch(OneOff, 'range', (_range, { onceAt }) => [onceAt - 999, onceAt]);
      patch(
        OneOff,
        'hasRun',
        (hasRun, { onceAt }, runs) =>
          hasRun(runs) || runs.some(({ due }) => due > onceAt - 1000 && due <= onceAt),
      );
    },
  ),
];

const OF_ASKING = [
  breakage(
    'a trigger with its own args is skipped for overlap',
    having('burst of triggers'),
    /^lost trigger/,
    () =>
      patch(Lock, 'verdictOn', (verdictOn, _, run, ...rest) =>
        run.kind === 'trigger' && run.args ? 'skip' : verdictOn(run, ...rest),
      ),
  ),
  breakage(
    'a backfill that is taken over forgets how far it has got',
    having('backfill, crash, handover', { jobs: ['pulse', 'light'], page: 1 }),
    /^(twice|restarted): the backfill/,
    () => {
      // With no answer, each leader serves it again.
      patch(Requests, 'answer', async () => {});
      patch(planning, 'withRecords', async (withRecords, _, ...given) => {
        const planned = await withRecords(...given);
        for (const { record } of planned)
          if (record?.state === 'succeeded') Object.assign(record, { asked: 0, outcome: 'failed' });
        return planned;
      });
    },
  ),
  breakage(
    'a backfill loses the order of its due times',
    having('backfill', { jobs: ['pulse', 'light'] }),
    /^restarted: the backfill/,
    () =>
      patch(planning, 'plannedRuns', async (plannedRuns, _, ...given) =>
        (await plannedRuns(...given)).reverse(),
      ),
  ),
  breakage(
    'a retry of many leaves out the oldest failure',
    having('retry of failures', { jobs: ['pulse', 'retried'] }),
    /^unfinished: the retry/,
    () =>
      patch(retries, 'retryMany', (retryMany, _, store, plan, ...rest) =>
        retryMany(store, { ...plan, runs: plan.runs.slice(1) }, ...rest),
      ),
  ),
  breakage(
    'a retry takes no notice that a one-off has been moved',
    having('one-off, retry'),
    /^replaced/,
    () => {
      patch(retries, 'retryOne', async (_retryOne, _, store, run, _again, asked) => {
        await retries.retryMany(store, { runs: [run], left: {} }, asked);
        return { run, isAsked: true };
      });
      patch(LiveRun, 'withdrawn', (withdrawn, { asked, source }) =>
        asked && !source.removed ? undefined : withdrawn(),
      );
    },
  ),
  breakage(
    "a retry of a follower is of another customer's",
    having('many due together, retry'),
    /^wrong run/,
    () =>
      patch(retries, 'retryOne', async (retryOne, _, store, run, ...rest) => {
        const others = run.origin
          ? await store.history.list({ job: run.job, since: run.due, limit: 1000 })
          : [];
        return retryOne(store, others.find(({ due }) => due === run.due) ?? run, ...rest);
      }),
  ),
  breakage(
    "a retry of many takes customers' followers that share a due time for one",
    having('many due together, retry of failures'),
    /^unfinished: the retry of the failures of receipt/,
    () =>
      patch(retries, 'retryMany', (retryMany, _, store, plan, ...rest) =>
        retryMany(
          store,
          { ...plan, runs: [...new Map(plan.runs.map((run) => [run.due, run])).values()] },
          ...rest,
        ),
      ),
  ),
  breakage(
    'a trigger of a failed one-off leaves the failure to be retried',
    having('many due together, retry'),
    /^unsettled/,
    () => patch(History, 'list', async (list, _, query) => (query.stored && query.failed ? [] : list(query))),
  ),
];

const OF_WAITING = [
  breakage('a limit is one too large', having('one-off', { concurrency: 2 }), /^over the limit/, () =>
    patch(Limiter, 'roomIn', (roomIn, _, limit) => roomIn(limit) + Number(limit.kind === 'concurrency')),
  ),
  breakage(
    'a rate gives its place back too soon',
    having('customers behind their rates, count'),
    /^over the rate/,
    () => patch(Deadlines, 'add', (add, _, at, happen) => add(at - 1000, happen)),
  ),
  breakage(
    'a place of a rate never comes free',
    having('customers behind their rates, count'),
    /^held back/,
    () => patch(Deadlines, 'add', () => {}),
  ),
  breakage(
    'blocked customers leave no room in memory for a new one',
    having('customers behind their rates, count'),
    /^held back: customer/,
    () => patch(Line, 'movable', (_movable, { lanes }) => lanes.size),
  ),
  breakage(
    "new schedules wait for all of another job's",
    having('many due together, one-off'),
    /^no turn/,
    () => patch(Inbox, 'poll', async (poll, { hasMore }) => hasMore || poll()),
  ),
  breakage(
    'a notice that is committed late is never read',
    having('one-off'),
    /^(unlisted|dropped|hung)/,
    () => patch(Notices, 'poll', (poll, _, mark) => poll(mark?.replace(/[\d,]*$/, ''))),
  ),
  breakage("an open transaction holds up other customers' schedules", having('one-off'), /^unlisted/, () =>
    patch(Notices, 'poll', async (poll, _, mark) => {
      const news = await poll(mark);
      return mark && !news.mark.endsWith(':') ? { streams: [], mark } : news;
    }),
  ),
  breakage(
    'a cancel counts only the first few runs',
    having('many due together, cancel', { hasLimits: true }),
    /^inexact: the cancel.*gave/,
    () => patch(Runs, 'cancel', async (cancel, _, target) => Math.min(await cancel(target), 2)),
  ),
  breakage(
    'a cancel passes over what a pause or a limit holds',
    having('one-off, pause, cancel', { hasLimits: true }),
    /^inexact: the cancel.*left out/,
    () => patchSql('cancel', "AND coalesce(cause, '')", "AND length(coalesce(lane, '')) < 2 $&"),
  ),
  breakage(
    "a cancel replaces a failed attempt's error",
    having('one-off, cancel'),
    /^hidden.*lost its error/,
    () => patchSql('cancel', 'coalesce(error,', 'coalesce(NULL,'),
  ),
  breakage('the history leaves out runs that wait', having('one-off, count'), /^inexact.*the history/, () =>
    patch(History, 'list', async (list, _, query) =>
      (await list(query)).filter(({ outcome }) => outcome !== 'pending'),
    ),
  ),
  breakage(
    'the status counts only the first few runs that wait',
    having('customers behind their rates, count'),
    /^inexact.*the status/,
    () =>
      patch(Runs, 'openCounts', async (openCounts) =>
        (await openCounts()).map((count) => ({ ...count, runs: Math.min(count.runs, 2) })),
      ),
  ),
];

const OF_FOLLOWERS = [
  breakage(
    "a worker's outcome leaves no notice for its follower",
    having('one-off', { workers: 1 }),
    /^follower lost/,
    () =>
      patch(Membership, 'report', (report, _, runs, wakes) =>
        report(wakes ? runs.map((run) => Object.create(run, { isFollowed: { value: false } })) : runs, wakes),
      ),
  ),
  breakage('a run that has failed is followed too', having('one-off'), /^follower doubled/, () =>
    patch(Followers, 'follow', (follow, _, runs) =>
      follow(runs.map((run) => Object.assign(run, { outcome: 'succeeded' }))),
    ),
  ),
  breakage(
    "one job's waiting followers keep another's from being made",
    having('many due together, one-off', { hasLimits: true, jobs: ['pulse', 'retried'] }),
    /^(unlisted: the follower of|follower lost:) retried/,
    () => {
      const putOff = [];
      patch(Followers, 'follow', async (follow, { parts }, runs) => {
        putOff.push(...runs);
        if (!parts.admission.limiter.has('receipt')) await follow(putOff.splice(0));
      });
    },
  ),
  breakage('a follower is skipped in a pause', having('one-off, pause'), /^follower lost.*paused/, () =>
    patch(Admission, 'admit', (admit, admission, run, isNext) =>
      run.kind === 'follower' && admission.parts.isPaused(run)
        ? admission.record(run.close('skipped', 'it was paused'))
        : admit(run, isNext),
    ),
  ),
  breakage(
    'the follower of a removed one-off is still retried',
    having('one-off, removal of what is followed'),
    /^not removed/,
    () =>
      patch(Runs, 'ofSchedules', async (ofSchedules, _, wanted) =>
        (await ofSchedules(wanted)).filter(({ origin }) => !origin),
      ),
  ),
];

const OF_DEFAULTS = [
  breakage(
    'a job has no limit by default',
    having('many due together, one-off', { page: 10 }),
    /^over the limit.*the default/,
    () => patch(Limiter, 'roomIn', (roomIn, _, limit) => (limit.isDefault ? 1000 : roomIn(limit))),
  ),
  breakage('a clean stop uses a retry', having('one-off, handover'), /^retry denied/, () =>
    patch(LiveRun, 'conclude', (conclude, _, ...given) => conclude(...given.slice(0, 4), false)),
  ),
  breakage(
    'a job that kills its process uses up the retries of the others',
    having('one-off, job that kills its process'),
    /^retry denied/,
    () => {
      patch(LimitsOf, 'of', (of, _, run) => of(Object.create(run, { crashes: { value: undefined } })));
      patch(LiveRun, 'interrupt', (interrupt, _, error) => interrupt(error, false));
    },
  ),
  breakage(
    'a run fails on a clock that lacks its job',
    having('job that some clocks lack, one-off'),
    /^untrue: novel/,
    () =>
      patch(LimitsOf, 'of', (of, { parts }, run) => {
        parts.waitsForJob = false;
        return of(run);
      }),
  ),
];

const withParts = (only: string, plan?: Partial<Plan>) =>
  having(`one-off with parts, ${only}`, { hasParts: true, ...plan });

const OF_PARTS = [
  breakage(
    'what a leader wrote during an erasure stays',
    having('erasure, late request, late reply', { hasParts: true }),
    /^not erased/,
    () => patch(erasure, 'deletingTraces', () => []),
  ),
  breakage('a success is recorded without its last part', withParts('crash'), /^part lost/, () =>
    patch(steps, 'report', (report, _, db, runs) =>
      report(
        db,
        runs.map((run) => {
          const fanned = run.fanned?.map(([job, list]) => [job, list.slice(0, -1)]);
          return fanned
            ? new Proxy(run, { get: (_run, key) => (key === 'fanned' ? fanned : run[key]) })
            : run;
        }),
      ),
    ),
  ),
  breakage('a follower does not wait for the parts', withParts('crash'), /^follower early/, () =>
    patch(Runs, 'failedParts', async (failedParts, _, run) => (await failedParts(run)) ?? 0),
  ),
  breakage(
    'a part that was retried still counts as failed',
    withParts('retry of parts'),
    /^follower lost/,
    () =>
      patch(Session, 'read', (read, _, statements) =>
        read(
          statements.map(([sql, ...values]) => [
            sql.replace(/(?<=count.*runs_by_parent.*) AND state <> 'retried'/, ''),
            ...values,
          ]),
        ),
      ),
  ),
  breakage('a cancel leaves out the parts', withParts('cancel of parts'), /^not cancelled/, () =>
    patchSql('cancel', "<> 'cancelled'", "<> 'cancelled' AND parent IS NULL"),
  ),
  breakage('an attempt that is over can still save', withParts('late request'), /^stale save/, () =>
    patchSql('save', /state \|\| '' IN \(.*?\) AND owner = new_owner/, 'true'),
  ),
];

export const BREAKAGES = [
  ...OF_LEADING,
  ...OF_ONE_OFFS,
  ...OF_ASKING,
  ...OF_WAITING,
  ...OF_FOLLOWERS,
  ...OF_DEFAULTS,
  ...OF_PARTS,
];
