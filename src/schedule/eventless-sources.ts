// The sources of runs that have no event.

import type { Declarations, NamedJob } from '../define/declarations.js';
import { rulesOf } from '../define/options.js';
import type { Config } from '../define/settings.js';
import { unknownJob } from '../define/stored-schedule.js';
import type { RunSource } from '../run/run-source.js';
import { zoneNamed } from '../time/zone.js';

/** For the triggers of a named job. */
export function looseSource(
  id: string,
  job: string,
  { action, options }: NamedJob,
  config: Config,
): RunSource {
  const tz = options.tz ?? config.tz;
  // With `concurrency`, overlap defaults to `allow`, or one lock would let only one trigger go at once.
  const rules = rulesOf(config, options.concurrency ? { overlap: 'allow', ...options } : options);
  return {
    id,
    job,
    stored: undefined,
    tz,
    zone: zoneNamed(tz),
    action,
    args: options.args,
    rules,
    lock: id,
    removed: false,
  };
}

/** For a run on record whose event has been removed. */
export function goneSource(
  { id, job, stored, lock }: Pick<RunSource, 'id' | 'job' | 'stored' | 'lock'>,
  { config, jobs }: Declarations,
): RunSource {
  // An attempt that is going elsewhere still counts towards its job's limits. Its args have gone with its schedule.
  const limits = rulesOf(config, jobs.get(job)?.options ?? {}).limits?.filter(({ per }) => !per);
  return {
    id,
    job,
    stored,
    zone: zoneNamed('UTC'),
    action() {},
    args: undefined,
    rules: limits?.length ? { ...config, limits } : config,
    lock,
    removed: true,
  };
}

/** For a part whose job the file does not name. */
export function absentSource(id: string, job: string, declarations: Declarations): RunSource {
  const { handler, config } = declarations;
  const action = handler ?? unknownJob(declarations);
  return { ...looseSource(id, job, { action, options: {} }, config), lacksAction: !handler };
}
