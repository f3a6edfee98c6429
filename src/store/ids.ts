import { hash, randomBytes } from 'node:crypto';
import { iso } from '../time/units.js';

const TAG_LENGTH = 16;

/** An event's id: its job, and a digest of all else that tells it apart. Stores index by this form. */
export function eventId(job: string, identity: string): string {
  return `${job}~${hash('sha256', identity).slice(0, TAG_LENGTH)}`;
}

/** The event id of the triggered runs of a job that has no event. */
export function looseId(clock: string, job: string): string {
  return eventId(job, `${clock}\n${job}`);
}

/** What tells an event from the others, without its job. */
export function tagOf(event: string): string {
  return event.slice(-TAG_LENGTH);
}

/** The job that an event was first seen with. */
export function jobIn(event: string): string {
  return event.slice(0, -TAG_LENGTH - 1);
}

export interface EventIdRange {
  from: string;
  before: string;
  /** In code points. It tells the job from one whose name merely starts like its ids. */
  length: number;
}

/** Sixteen ranges that between them hold the ids of a job's events. */
export function eventIdRanges(job: string): EventIdRange[] {
  const length = [...job].length + 1 + TAG_LENGTH;
  return Array.from('0123456789abcdef', (digit) => ({
    from: `${job}~${digit}`,
    before: `${job}~${digit}g`,
    length,
  }));
}

export function newProcessId(): string {
  return randomBytes(5).toString('hex');
}

/**
 * What a request names: a job or a stored schedule, and on a second line any args. A clock that does not
 * know of args then refuses the request, where it would otherwise run the job with the wrong ones. A backfill
 * names nothing, and has its JSON on the second line.
 */
export function requestText(target: string, args: string | undefined): string {
  return args === undefined ? target : `${target}\n${args}`;
}

export function readRequest(text: string): [target: string, args?: string] {
  return text.split('\n', 2) as [string, string?];
}

/** A run's id: its event and its due time, in a form that has no colon for a queue to refuse. */
export function runId(event: string, due: number): string {
  return `${event}@${iso(due).replace(/[-:]/g, '')}`;
}

/** The event id that a run is moved to, to make way for one that was `asked` for again. */
export function asideId({ event, job }: { event: string; job: string }, asked: number): string {
  return eventId(job, `${event}\n${asked}`);
}
