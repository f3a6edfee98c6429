import { iso, roughly } from '../time/units.js';
import { type Failure, logFailure } from './failure.js';
import type { Log } from './log.js';
import type { TaskRun } from './task.js';

const ENDINGS: Partial<Record<TaskRun['outcome'], string>> = {
  failed: 'Failed',
  'timed-out': 'Timed out',
  interrupted: 'Interrupted',
};

/** Logs how an attempt ended, or why a run had none. `retryIn` is the wait before the next attempt. */
export function logOutcome(log: Log, run: TaskRun, failure?: Failure, retryIn?: number): void {
  const { job, outcome, attempt } = run;
  if (outcome === 'succeeded' && !log.shows('info')) return;
  if (outcome === 'skipped' || outcome === 'missed') {
    const when = run.until === undefined ? iso(run.due) : `${iso(run.due)} to ${iso(run.until)}`;
    const verb = outcome === 'missed' ? 'Missed' : 'Skipped';
    log.write('warn', `${verb} ${job}, due ${when}: ${run.error}`, { ...run.fields, outcome });
    return;
  }
  const durationMs = (run.finished as number) - (run.started as number);
  const fields = { ...run.fields, outcome, attempt, durationMs };
  if (!failure) {
    log.write('info', `Finished ${job} in ${roughly(durationMs)}`, fields);
    return;
  }
  logFailure(log, failure, fields);
  const retry = retryIn === undefined ? '' : `; attempt ${attempt + 1} follows in ${roughly(retryIn)}`;
  log.write('error', `${ENDINGS[outcome]} ${job} after ${roughly(durationMs)}${retry}`, fields);
}
