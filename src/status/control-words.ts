import { type LimitRule, NO_LIMIT } from '../define/limits.js';
import type { Options } from '../define/options.js';
import type { Wait } from '../store/register.js';
import type { Parts } from '../store/runs/run.js';
import { roughly } from '../time/units.js';

/** A clause for each option that bears on when attempts begin, each after a semicolon. */
export function controlsInWords({
  concurrency = [],
  rate = [],
  backoff,
  startWithin,
  warnAfter,
  alertAfter,
}: Options): string {
  const waits = Array.isArray(backoff)
    ? backoff.map(roughly).join(', ')
    : backoff && `${roughly(backoff.from)} to ${roughly(backoff.to)}`;
  return [
    ...[...concurrency, ...rate].map(limitInWords),
    waits && `retries after ${waits}`,
    startWithin && `starts within ${roughly(startWithin)}`,
    warnAfter && `warns after ${roughly(warnAfter)}`,
    alertAfter && `alerts after ${alertAfter} failures`,
  ]
    .map((clause) => (clause ? `; ${clause}` : ''))
    .join('');
}

function limitInWords({ max, every, per, group }: LimitRule): string {
  return `${max === NO_LIMIT ? 'any number' : max} ${every ? `in any ${roughly(every)}` : 'at once'}${per ? ` for each ${per}` : ''}${group ? ` in the group ${group}` : ''}`;
}

export const WAITS = {
  concurrency: 'a place under concurrency',
  rate: 'its rate',
  worker: 'a worker',
  overlap: 'its last run to end',
  retry: 'a retry',
  pause: 'a pause to end',
  job: 'a clock that has this job',
};

export function partsInWords({ total, succeeded, failed, pending }: Parts): string {
  const [all, good, bad, open] = [total, succeeded, failed, pending].map((count) =>
    count.toLocaleString('en'),
  );
  return `${good} of ${all} parts succeeded${failed ? `, ${bad} failed` : ''}${pending ? `, ${open} to go` : ''}`;
}

export function waitInWords({ job, runs, group, for: what }: Wait): string {
  const count = runs === 1 ? '1 run' : `${runs.toLocaleString('en')} runs`;
  return `${count} of ${job} ${runs === 1 ? 'is' : 'are'} waiting for ${WAITS[what]}${group === undefined ? '' : `, in the group ${group}`}`;
}
