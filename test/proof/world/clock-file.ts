// The clock file of a world, in each of its versions. Every action writes down when it starts and ends.
import type { Chance } from './chance.js';
import { CLOCK } from './database.js';
import type { Member } from './member.js';
import type { Start } from './world.js';

/** Jobs that no edit touches. Each is due every `beats`, takes up to `takes` ms, and fails with the odds `fails`. */
export const STEADY = {
  pulse: { beats: 1, options: { overlap: 'allow' } },
  light: { beats: 2, options: { overlap: 'allow' } },
  backlog: { beats: 3, takes: 400, options: { catchUp: 'all', catchUpWithin: '20s' } },
  slow: { beats: 2, takes: 5000, options: { catchUp: 'skip', jitter: '1s' } },
  waits: { beats: 3, takes: 5000, options: { overlap: 'wait', startWithin: '2s' } },
  replaces: { beats: 2, takes: 5000, options: { overlap: 'replace', retries: 1 } },
  retried: { beats: 4, takes: 800, fails: 0.5, options: { retries: 2, backoff: ['500ms', '2s'] } },
  deaf: { beats: 3, takes: 4000, isDeaf: true, options: { timeout: '500ms', retries: 1 } },
};

/** Jobs whose schedules are edited, and those that only the application runs. */
const OTHERS = {
  edited: { takes: 3000, fails: 0.1, options: { retries: 1 } },
  counted: { takes: 1000, options: {} },
  stored: { takes: 2500, fails: 0.15, options: {} },
  report: { takes: 2500, fails: 0.15, options: {} },
  remind: { takes: 2500, fails: 0.35, options: { retries: 1 } },
  /** It often outlasts the grace of a stop. */
  expire: { takes: 8000, fails: 0.35, options: { retries: 1 } },
  /** It kills its process. */
  poison: { takes: 2000, options: { retries: 3 } },
  /** Only some versions of the file have it. */
  novel: { takes: 300, options: {} },
  metered: { takes: 20, options: { rate: { max: 1, every: '15s', per: 'account' } } },
  /** It sets its own next run, and then works on. */
  chain: { takes: 4000, options: {} },
  serial: { takes: 100, options: {} },
  quick: { takes: 20, options: { overlap: 'allow' } },
  follows: { takes: 300, fails: 0.2, options: {} },
  receipt: { takes: 300, fails: 0.5, options: { retries: 1, backoff: '5s' } },
  /** In a world with parts, it fans out to `piece`. `gather` follows its success, and `tidy` always follows. */
  split: { takes: 1500, fails: 0.25, options: { retries: 1 } },
  piece: { takes: 1500, fails: 0.3, isDeaf: true, options: { retries: 1, timeout: '1200ms' } },
  gather: { takes: 300, fails: 0.1, options: {} },
  tidy: { takes: 300, options: {} },
};

/** Each follower, with the job that it follows. */
export const FOLLOWED = { follows: 'retried', receipt: 'remind' };

/** In half of the worlds. */
export const LIMITS = {
  quick: { concurrency: [2, { max: 1, per: 'account' }], rate: { max: 15, every: '1s' } },
  receipt: { rate: { max: 4, every: '3s' } },
  remind: { concurrency: { max: 2, group: 'mail' } },
  expire: { concurrency: { max: 2, group: 'mail' } },
};

export const JOBS = { ...STEADY, ...OTHERS };

export const FIRST_VERSION = { cron: 2, every: 3, tz: 'UTC', isRenamed: false, hasNovel: false };

export function edit(version, chance: Chance) {
  const change = chance.pick([
    { cron: chance.pick([1, 2, 3, 5]) },
    { every: chance.pick([2, 3, 5, 7]) },
    { tz: chance.pick(['UTC', 'Asia/Tokyo', 'America/New_York']) },
    { isRenamed: true },
    { hasNovel: !version.hasNovel },
  ]);
  return { ...version, ...change };
}

/** A beat is a second or, in a slow world, a minute. */
export function cronOf(beats: number, beat: number): string {
  return beat === 1000 ? `*/${beats} * * * * *` : `*/${beats} * * * *`;
}

/** Makes the calls of the file on `file`, which has the product's `configure`, `cron`, `every`, `after` and `job`. */
export function clockFile(member: Member, file): void {
  const { world, version } = member;
  const { beat, lease, concurrency, keep, jobs } = world.plan;
  file.configure({
    name: CLOCK,
    tz: 'UTC',
    lease: `${lease}ms`,
    grace: '3s',
    keep: { runs: keep },
    notify: 'https://alerts.example/hook',
    ...(concurrency && { concurrency }),
  });
  for (const job of jobs)
    file.cron(cronOf(JOBS[job].beats, beat), job, JOBS[job].options, action(member, job));
  const [name, formerly] = version.isRenamed ? ['renamed', 'edited'] : ['edited'];
  const options = { ...JOBS.edited.options, tz: version.tz, formerly };
  file.cron(cronOf(version.cron, beat), name, options, action(member, 'edited'));
  file.every(`${version.every * beat}ms`, 'counted', { tz: version.tz }, action(member, 'counted'));
  const optionsOf = (job: string) => ({ ...JOBS[job].options, ...(world.plan.hasLimits && LIMITS[job]) });
  const named = ['stored', 'report', 'remind', 'expire', 'chain', 'serial', 'quick', 'poison', 'metered'];
  for (const job of version.hasNovel ? [...named, 'novel'] : named)
    file.job(job, optionsOf(job), action(member, job));
  for (const [job, first] of Object.entries(FOLLOWED))
    if ([...jobs, ...named].includes(first)) file.after(first, job, optionsOf(job), action(member, job));
  if (!world.plan.hasParts) return;
  file.job('split', optionsOf('split'), action(member, 'split'));
  file.cron(cronOf(version.cron * 6, beat), 'split', { tz: version.tz });
  file.job('piece', optionsOf('piece'), action(member, 'piece'));
  file.after('split', 'gather', action(member, 'gather'));
  file.after('split', 'tidy', { always: true }, action(member, 'tidy'));
}

/** An attempt saves its own number among all starts, at a moment that may be after its end. Its parts have that number too. */
function fanOutAndSave({ world, thread }: Member, start: Start, run): void {
  const { chance } = world;
  const number = world.starts.length - 1;
  Object.assign(start, { parts: run.parts, saved: run.saved });
  if (start.job !== 'split' && start.job !== 'piece') return;
  thread.after(chance.span(1, 3000), () =>
    run.save(number).then(
      () => Object.assign(start, { hasSaved: true }),
      () => world.saw('save refused'),
    ),
  );
  if (start.job !== 'split') return;
  const length = world.isCalm ? 1 : chance.pick([0, 1, 2, 2, 3, 4, 12]);
  start.fanned = Array.from({ length }, (_, index) => `${index} of start ${number}`);
  run.fanOut('piece', start.fanned);
}

function action(member: Member, job: string) {
  const { world, thread } = member;
  const { chance } = world;
  const { takes, fails = 0, isDeaf } = JOBS[job];
  return (_job, run) => {
    const start = world.started(member, job, run);
    if (world.plan.hasParts) fanOutAndSave(member, start, run);
    if (job === 'chain' && run.args?.left > 0 && !world.isCalm) {
      world.saw('next run set by its own job');
      world.chain(start.subject, run.args.left - 1);
    }
    if (job === 'poison' && !world.isCalm)
      thread.after(chance.span(1, 90), () => {
        member.killedBy = start.run;
        member.kill();
      });
    const block = world.blocks.shift();
    if (block) {
      block.struck(member);
      thread.block(block.ms);
    }
    if (!takes) {
      Object.assign(start, { until: thread.elapsed(), succeeded: true });
      return;
    }
    return new Promise<void>((resolve, reject) => {
      const end = (error?: Error) => {
        Object.assign(start, { until: thread.elapsed(), succeeded: !error });
        if (!error && start.fanned?.length > 1 && start.claim) start.claim.hasFannedOut = true;
        if (error) reject(error);
        else resolve();
      };
      // In the calm it is quick, so that a clock with few places can catch up.
      const ms = world.isCalm ? takes / 20 : chance.span(takes / 20, takes);
      if (start.fanned?.length > 0) world.onFanOut?.(start, ms);
      const cancel = thread.after(ms, () => end(chance.odds(fails) ? PLANNED : undefined));
      run.signal.addEventListener('abort', () => {
        start.toldAt = thread.elapsed();
        if (isDeaf) return;
        cancel();
        end(run.signal.reason);
      });
    });
  };
}

const PLANNED = new Error('planned');
