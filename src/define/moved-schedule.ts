// A stored schedule's timing as text, which the status page shows and lets the user edit.
import { monthsIn, parsePeriod } from '../time/period.js';
import { parses } from '../time/typed/parses.js';
import { iso } from '../time/units.js';
import { isMoment } from '../time/when.js';
import { zoneNamed } from '../time/zone.js';
import { UsageError } from '../util/errors.js';
import { quote } from '../util/text.js';
import type { GivenSchedule, StoredSchedule } from './stored-schedule.js';

const LIST = '; ';

/** The field that sets a schedule's timing, and its text. An instant is shown in the zone `tz`. */
export function timingField(
  schedule: StoredSchedule,
  tz?: string,
): {
  field: 'rrule' | 'cron' | 'at' | 'every';
  text: string;
} {
  const field = (['rrule', 'cron', 'at'] as const).find((name) => schedule[name] !== undefined) ?? 'every';
  const text = [schedule[field]].flat().join(LIST).replaceAll('\r', '').trim();
  const instant = field === 'at' && tz !== undefined && /T.*Z$/.test(text) && Date.parse(text);
  return { field, text: instant ? iso(zoneNamed(tz).wall(instant)).slice(0, 19).replace('T', ' ') : text };
}

/** The schedule with `text` in its timing field. For a one-off, `text` may be a period from now. */
export function movedTo(schedule: StoredSchedule, text: string): GivenSchedule {
  const { field } = timingField(schedule);
  if (field === 'at' && schedule.every === undefined && !isMoment(text)) {
    const period = text.replace(/^in /i, '');
    if (parses(() => monthsIn(period) ?? parsePeriod(period)))
      return { ...schedule, at: undefined, in: period } as GivenSchedule;
    throw new UsageError(`${quote(text)} is not a date. Write it like "2030-06-01 09:00" or "in 3 days".`);
  }
  const times = field === 'at' ? text.split(LIST.trim()).map((time) => time.trim()) : [];
  return { ...schedule, [field]: times.length > 1 ? times : text } as GivenSchedule;
}
