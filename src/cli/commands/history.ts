import { checkTarget } from '../../api/asking/targets.js';
import type { Client, HistoryFilter } from '../../api/client.js';
import type { Flags } from '../../api/host/flags.js';
import { numberOf } from '../../define/options.js';
import { wholeNumber } from '../../define/readers.js';
import { partsInWords } from '../../status/control-words.js';
import { nameInStore } from '../../status/former-names.js';
import { isAnyoneThere } from '../../status/processes.js';
import type { HistoryEntry } from '../../status/status.js';
import { FAILURES } from '../../store/runs/run.js';
import { roughly } from '../../time/units.js';
import { parseSince } from '../../time/when.js';
import { jobLabel } from '../../util/text.js';
import { withStore } from '../clock-file.js';
import { fromNow, localTime, print, printCutOff, printJson, printTable, reserveStdout } from '../print.js';
import { reachClockToRead } from '../store-alone.js';

interface HistoryFlags extends Flags {
  failed?: boolean;
  output?: boolean;
  since?: string;
  limit?: string;
}

/** What is shown under a run. */
type Detail = 'nothing' | 'stacks' | 'output';

export async function history(
  file: string | undefined,
  job: string | undefined,
  flags: HistoryFlags,
): Promise<number> {
  reserveStdout();
  // A table shows 20 runs by default. JSON gets the client's default.
  const limit =
    flags.limit === undefined
      ? flags.json
        ? undefined
        : 20
      : wholeNumber(1)(numberOf(flags.limit), '--limit');
  const { declarations } = await reachClockToRead(file, flags);
  const since =
    flags.since === undefined
      ? undefined
      : new Date(parseSince(flags.since, '--since', Date.now(), declarations.tz));
  await withStore(declarations, 'reads', async (client, store) => {
    const target = job && (await nameInStore(store, job, declarations));
    const named = target === undefined ? {} : await filterFor(target, client);
    if (!named) await checkTarget(store, target as string, declarations.jobNames);
    const runs = named ? await client.history({ ...named, failed: flags.failed, since, limit }) : [];
    if (flags.json) return printJson(runs);
    if (runs.length === 0) return print('No such runs are on record.');
    printRuns(runs, declarations.tz, flags.output ? 'output' : flags.failed || job ? 'stacks' : 'nothing');
    if (runs.some(({ outcome }) => outcome === 'running') && !(await isAnyoneThere(store))) printCutOff();
  });
  return 0;
}

/** Tells a job's name from a schedule's id by the history, which outlives a removed job or schedule. */
async function filterFor(target: string, client: Client): Promise<HistoryFilter | undefined> {
  for (const named of [{ job: target }, { schedule: target }]) {
    if ((await client.history({ ...named, limit: 1 })).length > 0) return named;
  }
  return undefined;
}

/** The outcome of one run, as `trigger` tells it. */
export function printRun(run: HistoryEntry, withOutput: boolean): void {
  const took = tookOf(run);
  print(`${run.job} ${run.outcome}${took && ` in ${took}`}${run.error === null ? '' : `: ${run.error}`}`);
  if (run.parts) print(`${partsInWords(run.parts)}.`);
  if (withOutput) for (const line of linesOf(run, 'output')) print(`    ${line}`);
}

function printRuns(runs: HistoryEntry[], tz: string | undefined, detail: Detail): void {
  const rows = runs.map((run) => {
    const due = Date.parse(run.due);
    const notes = [
      run.retried && 'retried',
      run.attempt > 1 && `attempt ${run.attempt}`,
      run.until && `through ${localTime(Date.parse(run.until), tz)}`,
      run.parts && partsInWords(run.parts),
      run.error,
    ];
    const job = jobLabel(run.job, run.schedule);
    return {
      cells: [
        localTime(due, tz),
        fromNow(due),
        job,
        run.outcome,
        tookOf(run),
        notes.filter(Boolean).join(': '),
      ],
      notes: [
        ...linesOf(run, detail),
        ...(detail !== 'nothing' && FAILURES.includes(run.outcome) ? [`id: ${run.id}`] : []),
      ],
    };
  });
  printTable(['DUE', 'WHEN', 'JOB', 'OUTCOME', 'TOOK', 'NOTE'], rows);
  if (detail === 'nothing' && runs.some(({ stack }) => stack))
    print('', 'For stacks and output, name a job or pass --failed.');
  else if (detail !== 'output' && runs.some(({ stack, output }) => output && output !== stack))
    print('', 'For what the runs logged and printed, pass --output.');
}

function linesOf({ stack = '', output = '' }: HistoryEntry, detail: Detail): string[] {
  const split = (text: string) => (text.trim() === '' ? [] : text.trimEnd().split(/\r?\n/));
  const frames = split(stack).map((line) => line.replace(/^ {1,4}/, ''));
  if (detail !== 'output') return detail === 'stacks' ? frames : [];
  // For a child process, `stack` is the end of its output, so it is not printed twice.
  return [...split(output), ...(output !== '' && output.endsWith(stack.slice(-100)) ? [] : frames)];
}

function tookOf({ started, finished }: HistoryEntry): string {
  return started && finished ? roughly(Date.parse(finished) - Date.parse(started)) : '';
}
