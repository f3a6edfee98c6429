// No limit is passed, whether the clock file gives it or it is a default.
import type { Run } from '../world/ledger.js';
import type { World } from '../world/world.js';
import { groupBy, type Notice, time } from './notice.js';

/** So many attempts at once or, with `every`, begun in so many ms. It is shared by the runs that have the same `key`. */
export interface Limit {
  name: string;
  max: number;
  every?: number;
  key(run: Partial<Run>): unknown;
}

const of = (job: string) => (run: Partial<Run>) => run.job === job;
const perAccount = (job: string) => (run: Partial<Run>) => run.job === job && run.account;

/** A run has those for which it has a `key`. */
export function limitsOf({ plan }: World): Limit[] {
  const { concurrency, hasLimits, workers } = plan;
  const isMail = ({ job }: Partial<Run>) => job === 'remind' || job === 'expire';
  const hasOwn = (run: Partial<Run>) => run.width || (hasLimits && (isMail(run) || run.job === 'quick'));
  return [
    concurrency && { name: 'the clock', max: concurrency, key: () => true },
    !concurrency && !workers && { name: 'the default', max: 10, key: (run) => !hasOwn(run) && run.job },
    hasLimits && { name: 'a group', max: 2, key: isMail },
    hasLimits && { name: 'a job', max: 2, key: of('quick') },
    hasLimits && { name: 'an account', max: 1, key: perAccount('quick') },
    hasLimits && { name: 'a rate', max: 15, every: 1000, key: of('quick') },
    hasLimits && { name: "a follower's rate", max: 4, every: 3000, key: of('receipt') },
    { name: "an account's rate", max: 1, every: 15_000, key: perAccount('metered') },
  ].filter(Boolean);
}

export function auditLimits(world: World, notice: Notice): string[] {
  return limitsOf(world).flatMap((limit) =>
    limit.every ? overRate(world, limit, notice) : overConcurrency(world, limit),
  );
}

/** An attempt counts from its claim until it has an outcome, in whatever process. A one-off may have another job at each. */
function overConcurrency(world: World, { name, max, key }: Limit): string[] {
  return world.server.ledger.runs.flatMap(({ subject, due, account, width, claims }) =>
    claims.flatMap(({ going, at, job }) => {
      const own = key({ job, account, width });
      const { length } = own ? going.filter((other) => key(other) === own) : [];
      if (length === max) world.saw(`every place of ${name} taken`);
      return length > max
        ? `over the limit: ${subject} due ${time(due)} was claimed at ${time(at)}, as one of ${length} of ${name}`
        : [];
    }),
  );
}

/** A claim that a stopping process gave back has not begun, and its attempt's number is used again. */
const kept = ({ claims }: Run) =>
  claims.filter(({ attempt }, index) => attempt !== claims[index + 1]?.attempt);

/** By the times on record, which are as wrong as the machines' clocks. */
function overRate(world: World, { name, max, every, key }: Limit, { skew }: Notice): string[] {
  const runs = world.server.ledger.runs.filter(key);
  const runsOf = groupBy(runs, key);
  return [...new Set(runs.map(key))].flatMap((own) => {
    const claims = runsOf(own).flatMap((run) => kept(run).filter(({ attempt }) => attempt <= run.attempt));
    const times = claims.map(({ started }) => started).sort((a, b) => a - b);
    return times.slice(max).flatMap((started, index) => {
      if (started - times[index] < every + 100) world.saw(`every place of ${name} taken`);
      return started - times[index] < every - 2 * skew
        ? `over the rate: ${max + 1} of ${name} began from ${time(times[index])} to ${time(started)}`
        : [];
    });
  });
}
