// Each trigger that the store accepted is one run, with its own args. Only one that has none may be skipped for overlap.
import { JOBS } from '../world/clock-file.js';
import type { Run } from '../world/ledger.js';
import type { World } from '../world/world.js';
import { groupBy, type Notice, time } from './notice.js';

export function auditTriggers(world: World, notice: Notice): string[] {
  const runs = world.server.ledger.runs.filter(({ kind, backfill }) => kind === 'trigger' && !backfill);
  const byNumber = groupBy(runs, ({ trigger }) => trigger);
  const byKey = groupBy(runs, ({ event, due }) => `${due} ${event}`);
  const findings = world.requests.triggers.flatMap(({ number, job, hasArgs, sent, answer, error }) => {
    const name = `trigger ${number} of ${job} at ${time(sent)}`;
    const answered = byKey(`${answer?.due} ${answer?.event}`);
    const [run, ...more] = hasArgs ? byNumber(number) : answered;
    if (more.length > 0) return `twice: ${name} has ${more.length + 1} runs`;
    if (!run) return answer ? `lost trigger: ${name} was answered with a run that is not its own` : [];
    if (!answered.includes(run) && !error?.startsWith('The clock stopped'))
      return `lost trigger: ${name} was not answered with its run`;
    if (run.claims.length > 0 || run.open || run.cancelled) return [];
    if (!hasArgs && run.outcome === 'skipped' && wasOverlap(world, run, notice)) return [];
    return `lost trigger: ${name} is ${run.outcome}: ${run.error}`;
  });
  const wrong = world.starts.flatMap(({ run, args, subject, due }) =>
    run && run.trigger !== args?.trigger
      ? `stale: ${subject} due ${time(due)} had the args of trigger ${args?.trigger}, not ${run.trigger}`
      : [],
  );
  return [...findings, ...wrong];
}

/** Another run of its job was waiting or going, as far as the leader knew. */
function wasOverlap({ server, starts }: World, skipped: Run, { noticed }: Notice): boolean {
  const { job, opened, closed } = skipped;
  const endOf = (run: Run) => {
    const own = starts.filter((start) => start.run === run);
    return Math.max(
      run.closed?.at ?? Infinity,
      ...own.map(({ until, member }) => until ?? member.thread.endedAt),
    );
  };
  const isHolder = (run: Run) =>
    run !== skipped &&
    run.job === job &&
    run.opened.order <= closed.order &&
    noticed(endOf(run)) >= opened.at;
  return JOBS[job].options.overlap !== 'allow' && server.ledger.runs.findLast(isHolder) !== undefined;
}
