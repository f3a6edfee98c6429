// What the log says of the clock itself.

import { DEFAULT_QUEUE } from '../run/execution/broker.js';
import type { LiveRun } from '../run/live-run.js';
import { count } from '../run/wording.js';
import type { Holder } from '../store/records.js';
import { roughly } from '../time/units.js';
import { messageOf } from '../util/errors.js';
import type { Log } from '../util/log.js';
import { quote, someOf, suggest } from '../util/text.js';

export function nameOf({ pid, host, command }: Holder): string {
  return `pid ${pid} on ${host}${command ? ` (a "clockwork ${command}")` : ''}`;
}

export function takingOver(log: Log): void {
  log.write('info', 'Taking over as the leader');
}

export function standingBy(log: Log, leader: Holder, eventsDiffer: boolean): void {
  log.write('info', `Standing by: the clock is held by ${nameOf(leader)}`);
  if (eventsDiffer) {
    log.write('warn', `This clock's events differ from the leader's. If it takes over, it will use its own.`);
  }
}

export function noLongerLeading(log: Log, why: string): void {
  log.write('warn', `This clock no longer leads: ${why}`);
}

export function storeAway(log: Log, thrown: unknown, err: Error): void {
  const message = `Cannot use the store: ${messageOf(thrown)}. No run starts until it can be recorded; trying again`;
  log.write('error', message, { err });
}

export function storeBack(log: Log): void {
  log.write('info', 'The store is back');
}

export function notPruned(log: Log, error: unknown): void {
  log.write('debug', `History was not pruned: ${messageOf(error)}`);
}

export function jumpedForward(log: Log, ms: number): void {
  log.write('warn', `The machine's clock jumped forward by ${roughly(ms)}, or the machine slept`);
}

export function setBack(log: Log, ms: number, waits: boolean): void {
  const then = waits ? 'waiting for it to catch up' : 'going on from now, past what has already run';
  log.write('warn', `The machine's clock was set back by ${roughly(ms)}; ${then}`);
}

export function heldUp(log: Log, ms: number): void {
  log.write('warn', `The clock was held up for ${roughly(ms)}: the machine slept, or an action blocked it`);
}

export function interrupted(log: Log, run: LiveRun): void {
  log.write('error', `Interrupted ${run.id}: ${run.error}`, { ...run.fields, outcome: run.outcome });
}

export function orphanFound(log: Log, run: LiveRun, pid: number): void {
  const warning = `${run.job} is still going as pid ${pid}, left by an earlier clock; it counts for overlap`;
  log.write('warn', warning, run.fields);
}

export function endingOrphan(log: Log, run: LiveRun, timeout: number): void {
  log.write('warn', `Ending ${run.job}, which is past its ${roughly(timeout)}`, run.fields);
}

export function leftWaiting(log: Log, runs: number, storeLasts: boolean): void {
  const fate = storeLasts
    ? 'will wait in the store for the next start'
    : 'will be lost at exit: the store is in memory';
  log.write('warn', `${count(runs)} had not started, and ${fate}`);
}

export function outcomesLost(log: Log): void {
  log.write('error', 'Some outcomes could not be recorded, and will show as interrupted');
}

export function leaseKept(log: Log, error: unknown): void {
  log.write('warn', `The lease could not be given up, and will run out: ${messageOf(error)}`);
}

export function refused(log: Log, error: string, run: LiveRun | undefined): void {
  if (run) log.write('error', `Failed ${run.id}: ${error}`, { ...run.fields, outcome: 'failed' });
  else log.write('error', `One change could not be saved: ${error}`);
}

export function givenUpOn(log: Log, why: string, runs: number): void {
  log.write('warn', `Aborting ${count(runs)}: ${why}`);
}

export function jobLacked(log: Log, job: string): void {
  log.write(
    'warn',
    `This worker's file has no job ${job}, or not that event of it, so its runs are left for a worker that has it`,
    {
      job,
    },
  );
}

export function noWorker(log: Log, queue: string, runs: LiveRun[]): void {
  const jobs = [...new Set(runs.map(({ job }) => job))];
  const names = someOf(jobs);
  const command = `clockwork work${queue === DEFAULT_QUEUE ? '' : ` --queue ${queue}`}`;
  log.write(
    'warn',
    `${count(runs.length)} waiting, with no worker to take ${names}. Start one whose file has the job: ${command}`,
    { queue },
  );
}

export function brokerAway(log: Log, broker: string, error: unknown): void {
  log.write(
    'error',
    `Cannot use ${broker}: ${messageOf(error).replace(/\.$/, '')}. Runs wait in the store meanwhile`,
  );
}

export function jobAbsent(log: Log, job: string, jobs: string[]): void {
  log.write(
    'warn',
    `Runs of ${job} are waiting for a clock whose file has that job. Add job(${quote(job)}, ...) to it, or cancel them.${suggest(job, jobs)}`,
    { job },
  );
}

export function cancelled(log: Log, run: LiveRun): void {
  log.write('info', `Cancelled ${run.id}`, run.fields);
}

export function waitingToUpgrade(log: Log, why: string): void {
  log.write('warn', `Waiting to upgrade the store: ${why}`);
}
