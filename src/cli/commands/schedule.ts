import { randomUUID } from 'node:crypto';
import type { Flags } from '../../api/host/flags.js';
import { checkOneOffs, lacksZone } from '../../api/one-off-times.js';
import type { ScheduleFilter, Schedules } from '../../api/schedules.js';
import { refuseRounding } from '../../define/args.js';
import type { DeclaredEvent } from '../../define/declared-event.js';
import { numberOf } from '../../define/options.js';
import {
  eventsOf,
  type GivenSchedule,
  recordOf,
  type StoredSchedule,
  scheduleOf,
} from '../../define/stored-schedule.js';
import { calendarOptionsOf } from '../../time/calendar/calendar.js';
import { firstDue } from '../../time/schedule.js';
import { NEVER } from '../../time/units.js';
import { zoneIn } from '../../time/when.js';
import { zoneNamed } from '../../time/zone.js';
import { maskedName } from '../../util/command-secrets.js';
import { messageOf, UsageError } from '../../util/errors.js';
import { quote, suggest } from '../../util/text.js';
import { loadClock, withStore } from '../clock-file.js';
import { localTime, outcomeInWords, print, printJson, printTable, reserveStdout } from '../print.js';
import { reachClock } from '../store-alone.js';

/** How many ids are searched for a suggestion when an id is not found. */
const MOST_COMPARED = 10_000;

interface AddFlags extends Flags {
  cron?: string;
  rrule?: string;
  weekend?: string;
  every?: string;
  at?: string[];
  in?: string;
  on?: string[];
  except?: string[];
  shift?: string;
  startAt?: string;
  endAt?: string;
  limit?: string;
  args?: string;
  id?: string;
}

export async function add(file: string, job: string, flags: AddFlags): Promise<number> {
  reserveStdout();
  const { declarations } = await loadClock(file, flags);
  if (!declarations.jobs.has(maskedName(job)) && !declarations.handler) {
    const advice =
      suggest(job, declarations.jobs.keys()) || ` Name its action there with job(${quote(job)}, ...).`;
    throw new UsageError(`${file} has no job ${quote(job)} for a stored schedule to run.${advice}`);
  }
  const { cron, rrule, every, tz, weekend, shift, startAt, endAt, id = randomUUID().slice(0, 13) } = flags;
  const kinds = [cron, rrule, every, flags.in].filter((each) => each !== undefined).length;
  if (kinds > 1 || (kinds === 0 && !flags.at)) {
    throw new UsageError('Pass either --cron or --every or --rrule or, to run once, --at or --in.');
  }
  const [at, on] = [flags.at, flags.on].map((list) => (list?.length === 1 ? list[0] : list));
  const except = flags.except?.flatMap((list) => list.split(','));
  const limit = flags.limit && numberOf(flags.limit);
  const timing = {
    cron,
    rrule,
    every,
    at,
    in: flags.in,
    on,
    weekend,
    except,
    shift,
    startAt,
    endAt,
    limit,
    tz,
  };
  const given = { id, job, ...timing, args: argsOf(flags.args) } as GivenSchedule;
  let record = recordOf(given, declarations.folder);
  const events = eventsOf(record, declarations);
  // The clock may be on another machine, so a time keeps the zone in which it was typed.
  if (lacksZone(scheduleOf(record)))
    record = recordOf({ ...given, tz: events[0]?.schedule.zone.name }, declarations.folder);
  const [doubt] = events.flatMap((event) => declarations.warningsOnDays(event));
  if (doubt) throw new UsageError(doubt);
  const hasEnded = ({ schedule }: DeclaredEvent) =>
    schedule.kind !== 'once' && schedule.kind !== 'reboot' && firstDue(schedule, Date.now()) === NEVER;
  if (events.every(hasEnded))
    throw new UsageError('It has no time to come, so it would never run. Check its end, and its days.');
  const schedule = scheduleOf(record);
  await withStore(declarations, 'writes', async (_, store) => {
    await checkOneOffs(store, [record], Date.now());
    await store.schedules.put([{ ...record, changed: Date.now() }]);
  });
  if (flags.json) printJson(schedule);
  else print(`Set the schedule ${id}${flags.in ? `, for ${schedule.at}` : ''}`);
  return 0;
}

export async function list(
  file: string | undefined,
  job: string | undefined,
  flags: Flags & ScheduleFilter & { limit?: string; after?: string },
): Promise<number> {
  reserveStdout();
  const { declarations } = await reachClock(file, flags);
  const filter = {
    job: job ?? flags.job,
    prefix: flags.prefix ?? '',
    after: flags.after,
    limit: flags.limit && numberOf(flags.limit),
  };
  const schedules = await withStore(declarations, 'reads', (client) =>
    client.schedules.list(filter as object),
  );
  if (flags.json) printJson(schedules);
  else if (schedules.length === 0) print('There are no stored schedules.');
  else printTable(['ID', 'JOB', 'SCHEDULE', 'ZONE', 'ARGS'], schedules.map(rowOf));
  return 0;
}

function rowOf(schedule: StoredSchedule): { cells: string[] } {
  const { id, job, tz, args } = schedule;
  return {
    cells: [id, maskedName(job), timingOf(schedule), zoneIn(schedule, tz) ?? '', JSON.stringify(args) ?? ''],
  };
}

export async function get(file: string | undefined, id: string, flags: Flags): Promise<number> {
  reserveStdout();
  const { declarations } = await reachClock(file, flags);
  const schedule = await withStore(
    declarations,
    'reads',
    async ({ schedules }) => (await schedules.get(id)) ?? Promise.reject(await noSuch(id, schedules)),
  );
  const { job, next, last, paused } = schedule;
  const tz = zoneIn(schedule, schedule.tz) ?? declarations.tz;
  const when = (time: string) => localTime(Date.parse(time), tz);
  const cells = [
    id,
    maskedName(job),
    timingOf(schedule),
    zoneNamed(tz).name,
    paused ? 'paused' : next ? when(next) : '-',
    last ? `${when(last.due)}, ${outcomeInWords(last)}` : 'never',
  ];
  if (flags.json) printJson(schedule);
  else printTable(['ID', 'JOB', 'SCHEDULE', 'ZONE', 'NEXT RUN', 'LAST RUN'], [{ cells }]);
  return 0;
}

export async function removeAll(file: string | undefined, flags: Flags & ScheduleFilter): Promise<number> {
  reserveStdout();
  const { prefix, job } = flags;
  if ((prefix ?? job) === undefined)
    throw new UsageError('Pass --prefix, --job or both, to say which schedules to remove.');
  const { declarations } = await reachClock(file, flags);
  const removed = await withStore(declarations, 'writes', ({ schedules }) =>
    schedules.removeAll({ ...(prefix !== undefined && { prefix }), ...(job !== undefined && { job }) }),
  );
  if (flags.json) printJson({ removed });
  else print(`Removed ${removed} ${removed === 1 ? 'schedule' : 'schedules'}`);
  return 0;
}

async function noSuch(id: string, schedules: Schedules): Promise<UsageError> {
  const ids = (await schedules.list({ limit: MOST_COMPARED })).map((schedule) => schedule.id);
  return new UsageError(
    `There is no stored schedule ${quote(id)}.${suggest(id, ids) || ' See "clockwork schedule list".'}`,
  );
}

export async function remove(file: string, id: string, flags: Flags): Promise<number> {
  reserveStdout();
  const { declarations } = await loadClock(file, flags);
  await withStore(declarations, 'writes', async ({ schedules }) => {
    if (!(await schedules.remove(id))) throw await noSuch(id, schedules);
  });
  if (flags.json) printJson({ id, removed: true });
  else print(`Removed the schedule ${id}`);
  return 0;
}

/** The timing as it was set. It is not parsed, since that could need a package that this machine lacks. */
function timingOf(schedule: StoredSchedule): string {
  const { cron, rrule, every, at } = schedule;
  const listed = (value: unknown) => [value].flat().join(', ');
  const options = Object.entries(calendarOptionsOf(schedule) ?? {}).map(
    ([name, value]) => `${name} ${listed(value)}`,
  );
  return [
    cron ??
      rrule?.trim().replace(/\s+/g, ' ') ??
      `${every ? `every ${every}` : 'once'}${at ? ` at ${listed(at)}` : ''}`,
    ...options,
  ].join('; ');
}

export function argsOf(json: string | undefined): unknown {
  refuseRounding(json ?? '');
  try {
    return json === undefined ? undefined : JSON.parse(json);
  } catch (error) {
    throw new UsageError(`--args is not JSON (${messageOf(error)}). Write it like '{"account":42}'.`);
  }
}
