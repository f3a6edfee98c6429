import type { Flags } from '../../../api/host/flags.js';
import { type Forecast, forecast } from '../../../schedule/forecast.js';
import type { EventRecord } from '../../../store/records.js';
import { NEVER } from '../../../time/units.js';
import { jobLabel, quote, suggest } from '../../../util/text.js';
import { loadClock, withStore } from '../../clock-file.js';
import {
  fromNow,
  localTime,
  print,
  printJson,
  printTable,
  reserveStdout,
  type TableRow,
} from '../../print.js';

const ORDER = ['edited', 'added', 'removed', 'same'];
const MOST_UNCHANGED = 20;
/** Beyond this many added or removed jobs, names are not compared for likeness. */
const MOST_COMPARED = 200;

export async function plan(file: string, flags: Flags): Promise<number> {
  reserveStdout();
  const { declarations, log } = await loadClock(file, flags);
  const now = Date.now();
  const all = await withStore(declarations, 'looks', (_, store) => forecast(declarations, store, log, now));
  // A deploy does not add or remove a stored schedule, though it may move one by its job's name or zone.
  const forecasts = all
    .filter((one) => subjectOf(one).stored === undefined || one.change === 'edited')
    .sort((a, b) => ORDER.indexOf(a.change) - ORDER.indexOf(b.change) || Number(b.atOnce) - Number(a.atOnce));
  const guesses = likelyRenames(forecasts);
  if (flags.json) printJson(forecasts.map((one) => entryOf(one, guesses)));
  else printPlan(forecasts, guesses, now);
  return 0;
}

function subjectOf({ event, was }: Forecast): EventRecord {
  return (event ?? was) as EventRecord;
}

function entryOf(one: Forecast, guesses: Map<string, string>): object {
  const { change, event, was, atOnce } = one;
  const { job, stored, last = one.last } = subjectOf(one);
  return {
    job,
    change,
    was: was?.text ?? null,
    schedule: event?.text ?? null,
    last: last === undefined ? null : new Date(last),
    next: !event || event.next === NEVER ? null : new Date(event.next),
    atOnce,
    id: stored,
    formerly: was && was.job !== job ? was.job : undefined,
    seemsRenamedFrom: guesses.get(job),
  };
}

function printPlan(forecasts: Forecast[], guesses: Map<string, string>, now: number): void {
  const [edited, added, removed, same = 0] = ORDER.map(
    (change) => forecasts.filter((one) => one.change === change).length,
  );
  const atOnce = forecasts.filter((one) => one.atOnce).length;
  print(
    `${edited} edited, ${added} added, ${removed} removed, ${same} the same. ${atOnce || 'None'} would run at once.`,
  );
  const hidden = Math.max(0, same - MOST_UNCHANGED);
  if (forecasts.length > 0) {
    print('');
    printTable(
      ['JOB', 'CHANGE', 'SCHEDULE', 'LAST RUN', 'NEXT RUN'],
      forecasts.slice(0, forecasts.length - hidden).map((one) => rowOf(one, now)),
    );
  }
  if (hidden > 0) print(`and ${hidden} more that are the same, which --json lists`);
  if (guesses.size > 0) print('');
  for (const [job, former] of guesses) {
    print(
      `If ${quote(job)} is ${quote(former)} renamed, add { formerly: ${quote(former)} } to it, or it starts afresh.`,
    );
  }
}

function rowOf(one: Forecast, now: number): TableRow {
  const { change, event, was, atOnce, skipped } = one;
  const { job, stored, last = one.last, tz } = subjectOf(one);
  const words = (record: EventRecord) =>
    record.tz === undefined ? record.text : `${record.text} (${record.tz})`;
  const coming =
    event && event.next > now && event.next !== NEVER
      ? `${localTime(event.next, tz)} (${fromNow(event.next, now)})`
      : '';
  return {
    cells: [
      jobLabel(job, stored),
      change,
      words(subjectOf(one)),
      last === undefined ? 'never' : fromNow(last, now),
      [atOnce && 'at once', coming].filter(Boolean).join(', then ') || '-',
    ],
    notes: [
      ...(was && change === 'edited' ? [`was ${was.job === job ? '' : `${was.job}, `}${words(was)}`] : []),
      ...(skipped === undefined
        ? []
        : [`${localTime(skipped, tz)} has passed, and will be recorded as skipped`]),
    ],
  };
}

/** Guesses renames: pairs an added job with a removed job that has the same schedule or a similar name. */
function likelyRenames(forecasts: Forecast[]): Map<string, string> {
  const only = (change: string) => {
    const others = new Set(forecasts.filter((one) => one.change !== change).map((one) => subjectOf(one).job));
    const records = forecasts.map(subjectOf).filter(({ job }) => !others.has(job));
    return new Map(records.map(({ job, text }) => [job, text]));
  };
  const [added, removed] = [only('added'), only('removed')];
  const guesses = new Map<string, string>();
  if (added.size > MOST_COMPARED || removed.size > MOST_COMPARED) return guesses;
  const alike = (job: string, former: string) => suggest(job, [former]) !== '';
  const sameTime = (job: string, former: string) => added.get(job) === removed.get(former);
  for (const fits of [(a: string, b: string) => alike(a, b) && sameTime(a, b), sameTime, alike]) {
    for (const job of added.keys()) {
      const former = guesses.has(job) ? undefined : [...removed.keys()].find((name) => fits(job, name));
      if (former !== undefined && removed.delete(former)) guesses.set(job, former);
    }
  }
  return guesses;
}
