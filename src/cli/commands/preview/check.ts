import type { Flags } from '../../../api/host/flags.js';
import type { DeclaredEvent } from '../../../define/declared-event.js';
import { inWords } from '../../../english/words.js';
import { idsOf } from '../../../schedule/scheduled-event.js';
import { TWINS } from '../../../schedule/wording.js';
import { controlsInWords } from '../../../status/control-words.js';
import { adviceOn } from '../../../time/advice.js';
import { firstDue } from '../../../time/schedule.js';
import { NEVER } from '../../../time/units.js';
import { loadClock } from '../../clock-file.js';
import { fromNow, localTime, print, printJson, printTable, reserveStdout } from '../../print.js';

export async function check(file: string, flags: Flags): Promise<number> {
  reserveStdout();
  const { declarations, warnings } = await loadClock(file, flags, 'check');
  const now = Date.now();
  const events = declarations.events.map((declared) => {
    const { job, schedule, options, origin } = declared;
    for (const advice of adviceOn(schedule, now))
      warnings.push(`${origin?.place ?? file}: ${job}: ${advice}`);
    const words = `${inWords(schedule.text)}${options.if ? ', when "if" allows' : ''}${controlsInWords(options)}`;
    return { declared, words, next: firstDue(schedule, now, options.skipFirstRun) };
  });
  idsOf('', declarations.events, (index) => {
    const { job, origin } = declarations.events[index] as DeclaredEvent;
    warnings.push(`${origin?.place ?? file}: ${job}: ${TWINS}`);
  });
  const retried = [
    ...declarations.jobs,
    ...declarations.events.map(({ job, options }) => [job, { options }] as const),
  ];
  for (const job of new Set(
    retried.flatMap(([job, { options }]) =>
      options.backoff && !(options.retries ?? declarations.config.retries) ? job : [],
    ),
  ))
    warnings.push(
      `${file}: ${job}: It has a backoff and no retries, so a failure is not tried again. Set retries.`,
    );
  if (flags.json) {
    printJson({
      events: events.map(({ declared: { job, schedule }, words, next }) => ({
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
  const rows = events.map(({ declared, words, next }) => ({
    cells: [declared.job, words, declared.schedule.zone.name, nextRun(declared, next, now)],
  }));
  if (rows.length > 0) printTable(['JOB', 'SCHEDULE', 'ZONE', 'NEXT RUN'], rows);
  else print(`${file} has no events. Only stored schedules will run.`);
  const limited = [...declarations.jobs].flatMap(([job, { options }]) =>
    controlsInWords(options) ? `${job}${controlsInWords(options).replace(';', ':')}` : [],
  );
  if (limited.length > 0) print('', ...limited);
  if (warnings.length > 0) print('');
  for (const warning of warnings) print(`Warning: ${warning}`);
  return 0;
}

function nextRun({ schedule, options, tz }: DeclaredEvent, next: number, now: number): string {
  if (next === NEVER)
    return schedule.kind === 'reboot' ? 'at start' : schedule.kind === 'after' ? schedule.text : 'never';
  // `if` is the user's code, which a check does not call.
  const proviso = options.if ? ', if allowed' : '';
  return `${localTime(next, tz)} (${fromNow(Math.max(next, now), now)}${proviso})`;
}
