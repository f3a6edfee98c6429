// The option `alertAfter`.

import type { ClockProcess } from '../clock/roles.js';
import { scheduleOf } from '../define/stored-schedule.js';
import type { RunRecord } from '../store/runs/run.js';
import { isOpen, keyOf } from '../store/runs/run.js';

/** How many skipped or missed runs may lie between the failures of a streak. */
const MOST_BETWEEN = 100;

/** The runs to alert on: all of `runs`, except failures whose streak is shorter than `alertAfter`. */
export async function pastAlertAfter(
  runs: RunRecord[],
  { store, registry, declarations }: ClockProcess,
): Promise<RunRecord[]> {
  const isFailure = ({ outcome }: RunRecord) => outcome === 'failed' || outcome === 'timed-out';
  const schedules = await store.schedules.find(runs.filter(isFailure).flatMap(({ stored }) => stored ?? []));
  const ofSchedule = new Map<string | undefined, number | undefined>(
    schedules.map((record) => [record.id, scheduleOf(record).alertAfter]),
  );
  const histories = new Map<string, RunRecord[]>();
  const kept: RunRecord[] = [];
  for (const run of runs) {
    const { event, follower = event, job, stored, kind, due } = run;
    const own = ofSchedule.get(stored) ?? registry.events.get(follower)?.rules.alertAfter;
    const enough =
      own ?? declarations.jobs.get(job)?.options.alertAfter ?? declarations.config.alertAfter ?? 1;
    if (isFailure(run) && enough > 1) {
      // A one-off has one run, so its job's runs count together.
      const query = stored === undefined || kind === 'one-off' ? { job } : { stored };
      const key = JSON.stringify(query);
      const past =
        histories.get(key) ??
        (await store.history.list({ ...query, limit: enough + runs.length + MOST_BETWEEN }));
      histories.set(key, past);
      const ended = past.filter(
        (other) => other.due <= due && !isOpen(other) && (isFailure(other) || other.outcome === 'succeeded'),
      );
      // A run that is older than the history that was read is alerted, since its streak is unknown.
      const isKnown = ended.some((other) => keyOf(other) === keyOf(run));
      if (isKnown && (ended.length < enough || !ended.slice(0, enough).every(isFailure))) continue;
    }
    kept.push(run);
  }
  return kept;
}
