// How sure the model can be of when a leader knew of something.
import type { World } from '../world/world.js';

export const time = (moment: number) => new Date(moment).toISOString().slice(11, -1);

export interface Notice {
  /** The most that any machine's clock has been wrong by. */
  skew: number;
  /** The latest time by which a leader has surely read the store and ticked, after `moment`: it has no backlog, and has made two more runs. */
  noticed(moment: number): number;
  /** The same for its having got to a `due` time that it has had to since `moment`, as far as can be told by `until`. It may be behind. */
  reached(due: number, moment: number, until: number): number;
}

export function noticeOf({ steps, starts, backlogs, server }: World): Notice {
  const skew = Math.max(0, ...steps.map(({ offset }) => Math.abs(offset)));
  const pulses = starts.filter(({ job }) => job === 'pulse');
  const next = (moment: number) => pulses.find(({ due }) => due > moment + skew)?.at ?? Infinity;
  const noticed = (moment: number) => {
    const soonest = next(next(moment));
    const backlog = backlogs.find(({ from, until }) => until > moment && from < soonest);
    return backlog ? noticed(backlog.until) : soonest;
  };
  const reached = (due: number, moment: number, until: number) => {
    const soonest = noticed(noticed(moment));
    if (soonest >= until) return soonest;
    const ahead = server.ledger.runs.findLast(
      (run) => run.opened.at < until && run.due <= due && run.kind !== 'follower',
    );
    return noticed(noticed(Math.max(moment, ahead?.opened.at ?? 0)));
  };
  return { skew, noticed, reached };
}

export function groupBy<T, K>(items: T[], keyOf: (item: T) => K): (key: K) => T[] {
  const groups = new Map<K, T[]>();
  for (const item of items) {
    const key = keyOf(item);
    if (!groups.has(key)) groups.set(key, []);
    groups.get(key).push(item);
  }
  return (key) => groups.get(key) ?? [];
}
