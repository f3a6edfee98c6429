// An attempt as plain JSON, for a process that has loaded the same file and is to execute it.

import type { Declarations } from '../../define/declarations.js';
import { type Rules, rulesOf } from '../../define/options.js';
import type { Offer } from '../../store/runs/steps.js';
import { NEVER } from '../../time/units.js';
import { zoneNamed } from '../../time/zone.js';
import type { LiveRun } from '../live-run.js';
import type { Callable, Rivals, RunSource } from '../run-source.js';

export interface Message extends Offer {
  job: string;
  stored?: string | undefined;
  lock: string;
  spared?: number | undefined;
  isFollowed: boolean;
  /** The run's fields that a child needs, since a child has no store to read them from. */
  own?: Pick<LiveRun, 'saved' | 'followed' | 'kind'>;
  /** The id by which the other process finds the event in its file, if it has not been edited there. */
  spelledId?: string;
  rivals?: Rivals;
  args?: string;
  tz?: string;
  /** The leader's rules apply, so that workers with an older file agree with the leader on retries. */
  rules: Pick<Rules, 'timeout' | 'retries' | 'overlap' | 'isolate' | 'ping' | 'written'>;
  /** After this it is too late to begin. */
  deadline?: number;
  /** How many workers have requeued the message without taking it. */
  passes?: number;
}

export function messageFor(run: LiveRun, attempt: number): Message {
  const { event, due, job, stored, source, version, phase, spared, isFollowed } = run;
  const { timeout, retries, overlap, isolate, ping, written } = source.rules;
  // A file's own ping URL and name are secrets that the other process has already.
  const rules = {
    timeout,
    retries,
    overlap,
    isolate,
    ...(stored !== undefined && ping && { ping }),
    ...(stored !== undefined && written && { written }),
  };
  return {
    event,
    due,
    attempt,
    job,
    stored,
    lock: source.lock,
    spared,
    isFollowed,
    ...(phase === 'running' && { own: { saved: run.saved, followed: run.followed, kind: run.kind } }),
    spelledId: source.spelledId,
    rivals: source.rivals,
    version,
    ...(run.startBy < NEVER && { deadline: run.startBy }),
    args: phase === 'running' ? run.givenArgs : (run.args ?? source.args),
    tz: source.tz,
    rules,
  };
}

/** Builds the run's source from a message and this process's own action. */
export function sourceFor(
  message: Message,
  { action, options }: Callable,
  { config }: Declarations,
): RunSource {
  const { event: id, job, stored, spelledId, rivals, args, tz } = message;
  const rules = { ...rulesOf(config, options), ...message.rules, timeout: message.rules.timeout };
  return {
    id,
    job,
    stored,
    spelledId,
    rivals,
    args,
    tz,
    zone: zoneNamed(tz),
    action,
    rules,
    lock: message.lock,
    removed: false,
  };
}
