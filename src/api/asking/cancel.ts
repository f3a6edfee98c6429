import { readName } from '../../define/readers.js';
import { FIRST_DUE } from '../../store/events.js';
import type { Store } from '../../store/store.js';
import { timeIn } from '../../time/calendar/once.js';
import { isMoment, parseMoment } from '../../time/when.js';
import { zoneNamed } from '../../time/zone.js';
import { UsageError } from '../../util/errors.js';
import { quote } from '../../util/text.js';
import { systemTime } from '../../util/time-source.js';
import { runNamed } from './backfills.js';

/** How many ms to wait for a leader that makes no progress on its schedules. It polls once a second. */
const QUIET = 1500;

/** Cancels a run by its id, or every open run of a job or a stored schedule. Returns the number of runs. */
export async function cancel(
  store: Store,
  given: unknown,
  known: (name: string) => Promise<string>,
  now: number,
): Promise<number> {
  const run = await runNamed(store, given, '"clockwork history" shows them.');
  if (run) return store.runs.cancel({ event: run.event, due: run.due });
  const name = await known(readName(given, 'job'));
  const [schedule] = await store.schedules.list({ id: name });
  const target = schedule && schedule.job !== name ? { stored: name } : { job: name };
  // Cancel before waiting, so that as few runs as possible begin meanwhile.
  const count = await store.runs.cancel(target);
  return (await untilMade(store, schedule?.job ?? name, now))
    ? count + (await store.runs.cancel(target))
    : count;
}

/** Waits while a leader makes the runs of one-offs that were due by `now`. True if there were any. */
async function untilMade(store: Store, job: string, now: number): Promise<boolean> {
  let last = { mark: '', at: systemTime.elapsed() };
  for (;;) {
    const due = (await store.events.due(FIRST_DUE, now, 100)).find(
      (event) => event.kind === 'once' && event.job === job,
    );
    const notice = await store.notices.oldest('schedules', job);
    const mark = `${due?.event} ${notice}`;
    if ((due ?? notice) === undefined || !(await store.holder())) return last.mark !== '';
    if (mark !== last.mark) last = { mark, at: systemTime.elapsed() };
    else if (systemTime.elapsed() - last.at > QUIET) return true;
    await new Promise<void>((resolve) => systemTime.after(20, resolve));
  }
}

/** The end of a pause: a time, or a period from `now`. */
export function readUntil(given: unknown, now: number, tz?: string): number {
  const until = isMoment(given)
    ? parseMoment(given, 'until', tz)
    : timeIn(given, now, zoneNamed(tz), 'until');
  if (until > now) return until;
  throw new UsageError(`until ${quote(given)} has passed. Give a time to come, or a period like "2h".`, {
    field: 'until',
  });
}
