import { Cursor } from '../clock/cursor.js';
import type { Definition } from '../clock/definition.js';
import type { Definitions } from '../clock/definitions.js';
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
  const events = definitions.events.map((definition) => {
    const { job, schedule, options, origin } = definition;
    for (const advice of [...adviceOn(schedule, now), ...adviceOnAction(definition, definitions)])
      warnings.push(`${origin?.place ?? file}: ${job}: ${advice}`);
    const words = `${inWords(schedule.text)}${options.if ? ', when "if" allows' : ''}`;
    return { definition, words, next: Cursor.fresh(schedule, now, options.skipFirstRun).next };
  });
  if (flags.json) {
    printJson({
      events: events.map(({ definition: { job, schedule }, words, next }) => ({
        job,
        schedule: schedule.text,
        words,
        tz: schedule.zone.name,
        next: next === NEVER ? null : new Date(next),
      })),
      warnings,
    });
    return 0;
  }
  const rows = events.map(({ definition, words, next }) => ({
    cells: [definition.job, words, definition.schedule.zone.name, nextRun(definition, next, now)],
  }));
  if (rows.length > 0) printTable(['JOB', 'SCHEDULE', 'ZONE', 'NEXT RUN'], rows);
  else print(`${file} has no events. Only stored schedules will run.`);
  if (warnings.length > 0) print('');
  for (const warning of warnings) print(`Warning: ${warning}`);
  return 0;
}

function adviceOnAction({ job, action }: Definition, { jobs, handler }: Definitions): string[] {
  if (action !== handler || (jobs.get(job)?.action ?? action) === action) return [];
  return ['It runs the handler, because its job() comes later in the file. Move job() above it.'];
}

function nextRun({ schedule, options, tz }: Definition, next: number, now: number): string {
  if (next === NEVER) return schedule.kind === 'reboot' ? 'at start' : 'never';
  // `if` is the user's code, which a check does not call.
  const proviso = options.if ? ', if allowed' : '';
  return `${localTime(next, tz)} (${fromNow(Math.max(next, now), now)}${proviso})`;
}
