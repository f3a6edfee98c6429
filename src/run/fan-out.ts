// What `run.fanOut` checks. The parts stay with the attempt until its success is recorded.

import type { Declarations } from '../define/declarations.js';
import { JOB_READERS } from '../define/options.js';
import { readJob } from '../define/readers.js';
import { UsageError } from '../util/errors.js';
import { kindOf, quote, suggest } from '../util/text.js';
import type { LiveRun } from './live-run.js';

const MOST_PARTS = 100_000;
/** One transaction has to carry all their args. */
const MOST_CHARACTERS = 64 * 1024 * 1024;

/** How much each attempt has asked for so far. */
const totals = new WeakMap<LiveRun, { parts: number; characters: number }>();

export function fanOut(run: LiveRun, name: unknown, list: unknown, { jobs }: Declarations): void {
  const job = readJob(name, 'The job of fanOut');
  if (run.phase !== 'running')
    throw new UsageError(
      'This attempt is over, so it can have no more parts. Call fanOut before the action returns.',
    );
  if (run.kind === 'part')
    throw new UsageError('A part cannot have parts. Call fanOut in a follower, or use client.enqueue.');
  if (!jobs.has(job))
    throw new UsageError(
      `fanOut names the job ${quote(job)}, which no job() declares.${suggest(job, jobs.keys())}`,
    );
  if (!Array.isArray(list))
    throw new UsageError(`fanOut takes an array with the args of each part, not ${kindOf(list)}.`);
  let { parts, characters } = totals.get(run) ?? { parts: 0, characters: 0 };
  parts += list.length;
  if (parts > MOST_PARTS)
    throw new UsageError('A run takes at most 100,000 parts. Give each part several items.');
  const args = Array.from(list, (item, index) => {
    const json = item === undefined ? null : JOB_READERS.args(item, `argsList[${index}]`);
    characters += json?.length ?? 0;
    if (characters <= MOST_CHARACTERS) return json;
    throw new UsageError(
      "The args of a run's parts are over 64 MB in all. Pass ids, and let each part load the rest.",
    );
  });
  totals.set(run, { parts, characters });
  const last = run.fanned?.at(-1);
  if (last?.[0] === job) for (const json of args) last[1].push(json);
  else run.fanned = [...(run.fanned ?? []), [job, args]];
}
