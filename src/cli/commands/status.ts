import type { Flags } from '../../api/host/flags.js';
import type { Declarations } from '../../define/declarations.js';
import { waitInWords } from '../../report/control-words.js';
import { type Processes, processesOf } from '../../report/processes.js';
import { clockStatus, type EventStatus, eventStatuses } from '../../report/status.js';
import { EventRegistry } from '../../schedule/event-registry.js';
import { forecast } from '../../schedule/forecast.js';
import type { EventRecord } from '../../store/records.js';
import type { Store } from '../../store/store.js';
import type { Log } from '../../util/log.js';
import { jobLabel, quote } from '../../util/text.js';
import { withStore } from '../clock-file.js';
import { fromNow, print, printCutOff, printJson, printTable, reserveStdout } from '../print.js';
import { reachClockToRead } from '../store-alone.js';

export async function status(file: string | undefined, flags: Flags): Promise<number> {
  reserveStdout();
  const { declarations, log, isLoaded } = await reachClockToRead(file, flags);
  const { clock, events, processes, waiting, waits } = await withStore(
    declarations,
    'reads',
    async (_, store) => {
      const clock = await clockStatus(store, declarations.config.name);
      return {
        clock,
        events: await eventStatuses(
          store,
          isLoaded ? await eventsOf(declarations, store, clock.running, log) : await store.events(),
        ),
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
  printProcesses({ processes, waiting });
  if (waits) print('', ...waits.map((wait) => `${waitInWords(wait)}.`));
  if (events.length === 0) return 0;
  print('');
  printTable(
    ['JOB', 'SCHEDULE', 'LAST RUN', 'OUTCOME', 'NEXT RUN'],
    events.map((event) => ({ cells: cellsOf(event) })),
  );
  if (processes.length === 0 && events.some(({ last }) => last?.outcome === 'running')) printCutOff();
  if (events.some(({ stuck }) => stuck))
    print('', 'A job that is stuck has a run that does not end, so its due times are being skipped.');
  return 0;
}

/** A leader that is alone has been named already. */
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

/** A running clock's own events, which the file may have moved on from. Otherwise those that it would start with. */
async function eventsOf(
  declarations: Declarations,
  store: Store,
  running: boolean,
  log: Log,
): Promise<EventRecord[]> {
  const records = running ? await store.events() : [];
  if (records.length > 0) {
    const registry = new EventRegistry(declarations, declarations.config.name, log);
    registry.update();
    return registry.sort(records);
  }
  return (await forecast(declarations, store, log, Date.now())).flatMap(({ event }) => event ?? []);
}

function cellsOf({ job, id, schedule, tz, paused, last, next, stuck }: EventStatus): string[] {
  const coming = next === null ? '-' : fromNow(Date.parse(next)).replace(/(.*) ago$/, 'overdue by $1');
  return [
    jobLabel(job, id),
    tz === undefined ? schedule : `${schedule} (${tz})`,
    last ? fromNow(Date.parse(last.started ?? last.due)) : 'never',
    stuck ? 'stuck' : (last?.outcome ?? '-'),
    paused ? 'paused' : coming,
  ];
}
