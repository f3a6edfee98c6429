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

/** The digest part of an event id, without the job. */
export function tagOf(event: string): string {
  return event.slice(-TAG_LENGTH);
}

export function newProcessId(): string {
  return randomBytes(5).toString('hex');
}

/** A run's id: its event and its due time, in a form that has no colon for a queue to refuse. */
export function runId(event: string, due: number): string {
  return `${event}@${iso(due).replace(/[-:]/g, '')}`;
}

/** The event id of a stored one-off's runs. It stays the same when the one-off is moved. */
export function oneOffId(clock: string, job: string, stored: string): string {
  return eventId(job, `${clock}\n${job}\nonce\n${stored}`);
}

/** Makes the event ids of a run's parts. The ids sort in the parts' order, with room for `asideId` between them. */
export function partIds(parent: string, asked = 0): (job: string, index: number) => string {
  const digest = hash('sha256', `${parent}\n${asked}`).slice(0, TAG_LENGTH - 5);
  return (job, index) => `${job}~${(index + 1).toString(16).padStart(5, '0')}${digest}`;
}

/**
 * The event id that a run's outcome is moved to when the run is `asked` for again. It sorts just below the
 * run's own id, and higher for a later `asked`, so history lists the outcomes of one run newest first.
 */
export function asideId(event: string, asked: number): string {
  return shifted(event, Math.floor(asked) - 2 ** 44);
}

/** The inverse of `asideId`: the run's own event id. */
export function ownId(aside: string, asked: number): string {
  return shifted(aside, 2 ** 44 - Math.floor(asked));
}

function shifted(event: string, by: number): string {
  const tag = BigInt.asUintN(4 * TAG_LENGTH, BigInt(`0x${tagOf(event)}`) + BigInt(by));
  return event.slice(0, -TAG_LENGTH) + tag.toString(16).padStart(TAG_LENGTH, '0');
}
