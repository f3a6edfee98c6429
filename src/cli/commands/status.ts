import { checkTarget } from '../../api/asking/targets.js';
import type { Flags } from '../../api/host/flags.js';
import { Throttle } from '../../clock/throttle.js';
import { readName } from '../../define/readers.js';
import { EventRegistry } from '../../schedule/event-registry.js';
import { forecast } from '../../schedule/forecast.js';
import { storedEvents } from '../../schedule/next-due.js';
import { whole } from '../../status/bounds.js';
import { partsInWords, waitInWords } from '../../status/control-words.js';
import { countFailures, countSchedules } from '../../status/counts.js';
import { nameInStore } from '../../status/former-names.js';
import { type Job, jobsOf, openRunsOf } from '../../status/jobs.js';
import { eventLots } from '../../status/listings.js';
import { type Processes, processesOf } from '../../status/processes.js';
import { clockStatus, type EventStatus, eventStatuses } from '../../status/status.js';
import { StatusQuery } from '../../status/status-query.js';
import { verdictOf } from '../../status/verdict.js';
import { holdInWords } from '../../store/pauses.js';
import type { EventRecord } from '../../store/records.js';
import { EVERY_JOB, scheduleIn } from '../../store/records.js';
import type { OpenCount } from '../../store/runs/runs.js';
import { jobLabel, quote } from '../../util/text.js';
import { systemTime } from '../../util/time-source.js';
import { withStore } from '../clock-file.js';
import {
  fromNow,
  localTime,
  outcomeInWords,
  print,
  printCutOff,
  printJson,
  printTable,
  reserveStdout,
} from '../print.js';
import type { Reached } from '../store-alone.js';
import { reachClockToRead } from '../store-alone.js';

const MOST_PAUSE_ENDS = 10;

export async function status(file: string | undefined, flags: Flags & { job?: string }): Promise<number> {
  reserveStdout();
  const reached = await reachClockToRead(file, flags);
  const { declarations } = reached;
  const { clock, headline, events, groups, ends, processes, waiting, waits } = await withStore(
    declarations,
    'reads',
    async (_, store) => {
      const clock = await clockStatus(store, declarations.config.name);
      const job =
        flags.job === undefined
          ? undefined
          : await nameInStore(store, readName(flags.job, '--job'), declarations);
      if (job !== undefined) await checkTarget(store, job, declarations.jobNames);
      const query = new StatusQuery({
        store,
        time: systemTime,
        throttle: new Throttle(systemTime),
        config: declarations.config,
        isPatient: true,
      });
      const isGrouped = !flags.json && job === undefined;
      const events = await eventsOf(
        reached,
        query,
        clock.running,
        isGrouped || job !== undefined ? { job } : undefined,
      );
      const open = flags.json ? [] : await store.runs.openCounts();
      const jobs = flags.json ? [] : await jobsOf(query, open);
      return {
        clock,
        headline: clock.running && !flags.json && (await verdictOf(query, jobs, open)).headline,
        events: await eventStatuses(
          store,
          events.filter((event) => job === undefined || [job, flags.job].includes(event.job)),
        ),
        groups: isGrouped ? await groupsOf(query, jobs, open) : [],
        ends: await store.pauses.ending(MOST_PAUSE_ENDS, Date.now()),
        ...(await processesOf(store)),
      };
    },
  );
  if (flags.json) {
    printJson({ clock, events, processes, waiting, waits });
    return 0;
  }
  print(
    `The clock ${quote(clock.name)} is ${clock.running ? `running, as pid ${clock.pid} on ${clock.host}` : 'not running'}.`,
  );
  if (clock.held) print('', holdInWords(clock.held));
  else if (headline) print(`${headline}.`);
  printProcesses({ processes, waiting });
  if (waits) print('', ...waits.map((wait) => `${waitInWords(wait)}.`));
  if (ends.length > 0)
    print(
      '',
      ...ends.map(
        ({ target, until }) =>
          `The pause of ${scheduleIn(target) ?? (target || 'every job')} ends ${fromNow(until as number)}.`,
      ),
    );
  if (events.length > 0) {
    print('');
    printTable(
      ['JOB', 'SCHEDULE', 'LAST RUN', 'OUTCOME', 'NEXT RUN'],
      events.map((event) => ({ cells: cellsOf(event) })),
    );
  }
  if (groups.length > 0) {
    print('');
    printTable(
      ['JOB', 'STORED SCHEDULES', 'RUNNING', 'WAITING', 'FAILED'],
      groups.map((cells) => ({ cells })),
    );
    print('', 'For the schedules of one job, add --job and its name.');
  }
  if (processes.length === 0 && events.some(({ last }) => last?.outcome === 'running')) printCutOff();
  if (events.some(({ stuck }) => stuck))
    print('', 'A job that is stuck has a run that does not end, so its due times are being skipped.');
  return 0;
}

/** Prints the processes, unless there is only the leader, which the first line has already named. */
function printProcesses({ processes, waiting }: Processes): void {
  if (processes.some(({ role }) => role !== 'leader')) {
    print('');
    printTable(
      ['PROCESS', 'HOST', 'PID', 'RUNNING'],
      processes.map(({ role, queue, host, pid, running }) => ({
        cells: [queue ? `${role} (${queue})` : role, host, String(pid), String(running)],
      })),
    );
  }
  if (waiting === 0) return;
  const none = processes.some(({ role }) => role === 'worker')
    ? ''
    : ', and none is running. Start one with "clockwork work"';
  print('', `${waiting === 1 ? '1 run is' : `${waiting} runs are`} waiting for a worker${none}.`);
}

/**
 * The events to show: those of the running clock, which may differ from the file, or else those that a clock
 * would start with. With `only`, stored schedules are left out, except those of that job.
 */
async function eventsOf(
  { declarations, log, isLoaded }: Reached,
  query: StatusQuery,
  running: boolean,
  only?: { job: string | undefined },
): Promise<EventRecord[]> {
  const { store } = query;
  if (isLoaded && !(running && (await store.events.hasAnyJob([])) !== undefined))
    return (await forecast(declarations, store, log, Date.now(), only)).flatMap(({ event }) => event ?? []);
  let records: EventRecord[] = [];
  if (!only) records = [...(await store.events.ofFile()), ...(await storedEvents(store, Date.now()))];
  else if (only.job === undefined) records = (await query.file()).events;
  else for await (const lot of eventLots(query, only, 1000)) records.push(...lot);
  if (!isLoaded) return records;
  const registry = new EventRegistry(declarations, declarations.config.name, log);
  registry.update();
  return registry.sort(records);
}

/** A row for each job that has stored schedules. */
async function groupsOf({ store }: StatusQuery, jobs: Job[], open: OpenCount[]): Promise<string[][]> {
  const rows: string[][] = [];
  for (const job of jobs.filter(({ hasSchedules }) => hasSchedules)) {
    const { running, waiting } = openRunsOf(job, open);
    const isPaused = (await store.pauses.paused([EVERY_JOB, job.name])).length > 0;
    rows.push([
      jobLabel(job.name, undefined),
      `${await whole(countSchedules(store, job.names))}${isPaused ? ' (paused)' : ''}`,
      String(running),
      String(waiting),
      String(await whole(countFailures(store, { job: job.name }))),
    ]);
  }
  return rows;
}

function cellsOf(event: EventStatus): string[] {
  const { job, id, schedule, tz, paused, last, next, stuck, waitsFor, runningSince } = event;
  const coming = next === null ? '-' : fromNow(Date.parse(next)).replace(/(.*) ago$/, 'overdue by $1');
  const inZone = schedule.replace(/(?<=^once at )\S+Z/, (time) => localTime(Date.parse(time), tz));
  const outcome = runningSince ? 'running' : outcomeInWords(last);
  const parts = last?.parts && `, ${partsInWords(last.parts)}`;
  return [
    jobLabel(job, id),
    tz === undefined ? schedule : `${inZone} (${tz})`,
    last ? fromNow(Date.parse(runningSince ?? last.started ?? last.due)) : 'never',
    stuck ? 'stuck' : outcome + (parts ?? ''),
    paused ? 'paused' : waitsFor ? `waits for ${waitsFor}` : coming,
  ];
}
