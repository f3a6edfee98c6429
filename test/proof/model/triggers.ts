// Each trigger that the store accepted is one run, with its own args.
import { JOBS } from '../world/clock-file.js';
import type { Run } from '../world/ledger.js';
import type { Trigger } from '../world/requests.js';
import type { World } from '../world/world.js';
import { groupBy, type Notice, time } from './notice.js';

export function auditTriggers(world: World, notice: Notice): string[] {
  const { triggers } = world.requests;
  const { runs } = world.server.ledger;
  const runsOf = groupBy(runs, ({ trigger }) => trigger);
  const mayBeSkipped = overlapRule(world, notice);
  const findings = triggers.flatMap((trigger) => {
    const { number, job, landed, answer, isWithdrawn } = trigger;
    const name = `trigger ${number} of ${job} at ${time(landed)}`;
    if (areTogether(trigger, triggers[number])) world.saw('triggers waiting together');
    const [run, ...more] = runsOf(number);
    if (more.length > 0) return `twice: ${name} has ${more.length + 1} runs`;
    if (isWithdrawn) return [];
    const isAnswer = ({ event, due }: Run) => event === answer?.event && due === answer.due;
    if (!run && runs.some(isAnswer)) return `lost trigger: ${name} was answered with the run of another`;
    if (!run) return `lost trigger: ${name} has no run (${answer?.error ?? 'and no refusal'})`;
    if (!isAnswer(run)) return `lost trigger: ${name} was not answered with its run`;
    if (run.claims.length > 0 || run.open || (run.outcome === 'skipped' && mayBeSkipped(trigger, run)))
      return [];
    const isAlone = triggers.every((other) => other === trigger || !areTogether(other, trigger));
    return `lost trigger: ${name}, ${isAlone ? 'alone' : 'waiting with others'}, is ${run.outcome}: ${run.error}`;
  });
  const wrong = world.starts.flatMap(({ run, args, subject, due }) =>
    run && run.trigger !== args?.trigger
      ? `stale: ${subject} due ${time(due)} had the args of trigger ${args?.trigger}, not ${run.trigger}`
      : [],
  );
  return [...findings, ...wrong];
}

const areTogether = (a: Trigger, b?: Trigger) => a.job === b?.job && a.group === b.group;

/** A trigger may be skipped behind a run that was going as far as the leader knew, but not for one that waited with it. */
function overlapRule({ requests, server, starts }: World, { noticed }: Notice) {
  const startsOf = groupBy(starts, ({ run }) => run);
  const holders = server.ledger.runs.filter(
    (run) => run.backfill === undefined && (run.claims.length > 0 || run.opened.order !== run.closed?.order),
  );
  const holdersOf = groupBy(holders, ({ subject }) => subject);
  const ends = new Map<Run, number>();
  const endOf = (run: Run) => {
    if (!ends.has(run)) {
      const returns = startsOf(run).map(({ until, member }) => until ?? member.thread.endedAt);
      ends.set(run, noticed(Math.max(run.closed?.at ?? Infinity, ...returns)));
    }
    return ends.get(run);
  };
  return (trigger: Trigger, skipped: Run) =>
    JOBS[trigger.job].options.overlap !== 'allow' &&
    holdersOf(trigger.job).some(
      (run) =>
        run.opened.order <= skipped.opened.order &&
        !areTogether(trigger, requests.triggers[run.trigger - 1]) &&
        endOf(run) >= trigger.landed,
    );
}
