import { Cursor } from '../clock/cursor.js';
import { adviceOn } from '../time/advice.js';
import { NEVER } from '../time/units.js';
import { inWords } from '../watch/words.js';
import { loadClock } from './clock-file.js';
import type { Flags } from './flags.js';
import { fromNow, localTime, print, printJson, printTable, reserveStdout } from './print.js';

export async function check(file: string, flags: Flags): Promise<number> {
  reserveStdout();
  const { definitions, warnings } = await loadClock(file, flags, 'check');
  const now = Date.now();
  const events = definitions.events.map(({ job, schedule, options, origin, tz }) => {
    const { next } = Cursor.fresh(schedule, now, options.skipFirstRun);
    for (const advice of adviceOn(schedule, now))
      warnings.push(`${origin?.place ?? file}: ${job}: ${advice}`);
    const words = `${inWords(schedule.text)}${options.if ? ', when "if" allows' : ''}`;
    return { job, schedule: schedule.text, words, tz: schedule.zone.name, next, zone: tz };
  });
  if (flags.json) {
    printJson({
      events: events.map(({ next, zone: _, ...event }) => ({
        ...event,
        next: next === NEVER ? null : new Date(next),
      })),
      warnings,
    });
    return 0;
  }
  const rows = events.map(({ job, words, tz, next, zone }) => ({
    cells: [job, words, tz, next === NEVER ? '-' : `${localTime(next, zone)} (${fromNow(next, now)})`],
  }));
  if (rows.length > 0) printTable(['JOB', 'SCHEDULE', 'ZONE', 'NEXT RUN'], rows);
  else print(`${file} has no events. Only stored schedules will run.`);
  if (warnings.length > 0) print('');
  for (const warning of warnings) print(`Warning: ${warning}`);
  return 0;
}
