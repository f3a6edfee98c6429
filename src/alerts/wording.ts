// The text of an alert: what happened, why, the end of the output, and the command to run next.

import { hash } from 'node:crypto';
import { stripVTControlCharacters } from 'node:util';
import type { Alert } from '../define/alert.js';
import type { Failure } from '../run/failure.js';
import { entryOf } from '../status/status.js';
import { runId } from '../store/ids.js';
import { holdInWords } from '../store/pauses.js';
import type { RunRecord } from '../store/runs/run.js';
import { iso, roughly } from '../time/units.js';
import { HOST } from '../util/process.js';
import { jobLabel, printable, redact } from '../util/text.js';
import type { News } from './incidents.js';

const OUTPUT = { lines: 15, characters: 900 };
const MOST_LISTED = 10;
const MOST_NAMED = 100;
const MOST_SCHEDULES = 1000;

/** The clock that an alert comes from. */
export interface Origin {
  name: string;
  /** The clock file and the flags that select its store, for suggested commands. Absent when embedded. */
  invocation: readonly string[] | undefined;
}

const VERBS = {
  failed: 'failed',
  interrupted: 'were interrupted',
  missed: 'missed runs',
  stuck: 'are stuck',
  recovered: 'have recovered',
};

/** `run` is the run's full record, of which `news` has only a summary. */
export function alertOf(origin: Origin, news: News, run: RunRecord): Alert {
  const { kind } = news;
  const entry = entryOf(run);
  const text = entry.output ?? entry.stack;
  const lines = [
    `${jobLabel(news.run.job, news.run.stored)} ${happeningOf(news)} ${whereOf(origin, run.host)}`,
    ...detailsOf(news),
    ...(text && kind !== 'recovered' ? ['', ...endOf(text)] : []),
    ...adviceOn(origin, news),
  ];
  return { ...alert(origin, kind, [identityOf(news)], lines), job: entry.job, run: entry };
}

/** One alert for a batch of the same kind. */
export function digestOf(origin: Origin, batch: News[]): Alert {
  const { kind } = batch[0] as News;
  const count = batch.length;
  const more = count - MOST_LISTED;
  const lines = [
    `${count.toLocaleString('en')} jobs ${VERBS[kind]} ${whereOf(origin, HOST)}`,
    '',
    ...batch
      .slice(0, MOST_LISTED)
      .map(({ run }) =>
        shortened(`${jobLabel(run.job, run.stored)}${run.error ? `: ${run.error}` : ''}`, 150),
      ),
    ...(more > 0 ? [`and ${more.toLocaleString('en')} more`] : []),
    ...(kind === 'recovered' ? [] : command(origin, 'See them', ...DIGEST_COMMANDS[kind])),
  ];
  const jobs = [...new Set(batch.map(({ run }) => run.job))].slice(0, MOST_NAMED);
  const schedules = [...new Set(batch.flatMap(({ run }) => run.stored ?? []))].slice(0, MOST_SCHEDULES);
  return { ...alert(origin, kind, batch.map(identityOf), lines), count, jobs, schedules };
}

const DIGEST_COMMANDS = {
  failed: ['history', '--failed'],
  interrupted: ['history', '--failed'],
  missed: ['history'],
  stuck: ['status'],
} as const;

export function storeAway(origin: Origin, problem: string, since: number, now: number): Alert {
  const lines = [
    `The clock cannot use its store ${whereOf(origin, HOST)}`,
    `Since ${iso(since)}, ${problem}`,
  ];
  return alert(origin, 'store', [HOST, now], [...lines, 'No run starts until it can be recorded.']);
}

export function storeBack(origin: Origin, since: number, until: number): Alert {
  const lines = [
    `The store is back ${whereOf(origin, HOST)}`,
    `The trouble lasted ${roughly(until - since)}.`,
  ];
  return alert(origin, 'recovered', [HOST, since], lines);
}

export function crashAlert(origin: Origin, { name, message, stack }: Failure, now: number): Alert {
  const lines = [
    `An exception outside any run stopped the clock ${whereOf(origin, HOST)}`,
    `${name}: ${message}`,
    ...(stack ? endOf(stack) : []),
    'The clock will start again by itself.',
  ];
  return alert(origin, 'interrupted', [HOST, now], lines);
}

export function heldAlert(origin: Origin, reason: string, now: number): Alert {
  return alert(origin, 'store', [HOST, now], [`No job runs ${whereOf(origin, HOST)}`, holdInWords(reason)]);
}

export function testAlert(origin: Origin, now: number): Alert {
  const lines = [`This is a test ${whereOf(origin, HOST)}`, 'Alerts about its jobs will come here.'];
  return alert(origin, 'test', [HOST, now], lines);
}

function alert({ name }: Origin, kind: Alert['kind'], identity: unknown[], lines: string[]): Alert {
  const id = hash('sha256', JSON.stringify([name, kind, identity])).slice(0, 32);
  const message = lines.map((line) => printable(redact(line))).join('\n');
  return { id, kind, clock: name, job: null, run: null, message: message.toWellFormed() };
}

function identityOf({ run }: News): unknown {
  return [run.event, run.due, run.finished];
}

function whereOf({ name }: Origin, host: string): string {
  return `[${name} on ${host}]`;
}

function happeningOf({ kind, run, isReminder }: News): string {
  if (kind === 'recovered') return 'has recovered';
  if (kind === 'stuck') return isReminder ? 'is still stuck' : 'is stuck';
  if (kind === 'missed') return isReminder ? 'keeps missing runs' : `missed ${run.until ? 'runs' : 'a run'}`;
  if (kind === 'interrupted') return `was interrupted${isReminder ? ' again' : ''}`;
  if (isReminder) return 'is still failing';
  return run.outcome === 'timed-out' ? 'timed out' : 'failed';
}

function detailsOf({ kind, run, failures, since }: News): string[] {
  const due = `Due ${iso(run.due)}${run.until === undefined ? '' : ` to ${iso(run.until)}`}`;
  const spell = `${failures.toLocaleString('en')} failed ${failures === 1 ? 'run' : 'runs'} since ${iso(since)}`;
  if (kind === 'recovered')
    return [`The run due ${iso(run.due)} succeeded${failures > 0 ? `, after ${spell}` : ''}.`];
  if (kind === 'missed') return [`${due}: ${run.error}.`];
  if (run.cause === 'overdue') return [run.error as string];
  if (kind === 'stuck') {
    const [why, fix] =
      run.cause === 'past-timeout'
        ? ['has not returned since its timeout', 'With isolate: true, a timeout kills it.']
        : ['has not ended', 'The option timeout limits how long a run may take.'];
    return [`Its due times keep being skipped, the last at ${iso(run.due)}, behind a run that ${why}.`, fix];
  }
  const notes = [due, run.attempt > 1 && `${run.attempt} attempts`, failures > 1 && spell];
  return [...linesOf(run.error ?? '').slice(0, 3), `${notes.filter(Boolean).join('; ')}.`];
}

function adviceOn(origin: Origin, { kind, run }: News): string[] {
  if (kind === 'recovered') return [];
  if (kind === 'stuck') return command(origin, 'See it', 'history', run.stored ?? run.job);
  if (run.until === undefined)
    return command(origin, kind === 'missed' ? 'Run it' : 'Retry it', 'retry', runId(run.event, run.due));
  return command(
    origin,
    'Run them',
    'backfill',
    run.stored ?? run.job,
    '--from',
    iso(run.due),
    '--until',
    iso(run.until),
  );
}

function command({ invocation }: Origin, lead: string, ...[name, ...operands]: readonly string[]): string[] {
  if (!invocation) return [];
  const [file, ...flags] = invocation;
  const words = ['clockwork', name, file, ...operands, ...flags] as string[];
  return ['', `${lead}: ${words.map(forShell).join(' ')}`];
}

function forShell(word: string): string {
  return /^[\w@%+:,./-][\w@%+=:,./~-]*$/.test(word) ? word : `'${word.replaceAll("'", `'\\''`)}'`;
}

/** Splits text into lines, without a terminal's colour codes. */
function linesOf(text: string): string[] {
  return stripVTControlCharacters(text)
    .trimEnd()
    .split(/\r\n|[\r\n]/);
}

function endOf(text: string): string[] {
  const lines = linesOf(text.slice(-OUTPUT.characters));
  // The first line of cut output is dropped, since it may be incomplete.
  return lines.slice(text.length > OUTPUT.characters && lines.length > 1 ? 1 : 0).slice(-OUTPUT.lines);
}

function shortened(text: string, length: number): string {
  return text.length > length ? `${text.slice(0, length - 1)}…` : text;
}
