import cronstrue from 'cronstrue';
import { CronSchedule, parseCron } from '../time/cron.js';
import { zoneNamed } from '../time/zone.js';

/** A schedule's text in plain words. */
export function inWords(text: string): string {
  if (text.startsWith('every ')) return `E${text.slice(1)}`;
  const schedule = parseCron(text, zoneNamed('UTC'));
  if (!(schedule instanceof CronSchedule)) return 'When the clock starts';
  const { second, minute, hour, day, month, weekday, year } = schedule.pattern;
  const describe = (days: string, weekdays: string) => {
    const fields = [second.text, minute.text, hour.text, days, month.text, weekdays, year?.text ?? '*'];
    // cronstrue knows names by their first three letters only.
    const expression = fields.join(' ').replace(/([a-z]{3})[a-z]*?(l(?<!apri.|ju.)\b)?(?![a-z])/gi, '$1$2');
    return cronstrue.toString(expression.toUpperCase(), { use24HourTimeFormat: true });
  };
  try {
    if (day.star || weekday.star) return describe(day.text, weekday.text);
    return `${describe(day.text, '*')}; and ${describe('*', weekday.text).replace(/^./, (c) => c.toLowerCase())}`;
  } catch {
    return `On the cron schedule ${text}`;
  }
}
