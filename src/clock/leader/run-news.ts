// What a leader does with the runs that notices tell of: those that were asked for, were cancelled, or have ended.

import type { Admission } from '../../run/admission.js';
import { eraseAlerts, scrubNotices } from '../../store/erasure.js';
import type { NoticeRecord } from '../../store/notices.js';
import { isOpen, keyIn, keyOf, LANES } from '../../store/runs/run.js';
import type { Context } from '../context.js';
import * as say from '../wording.js';
import type { Feeder } from './feeder.js';
import type { Followers } from './followers.js';
import { liveRuns } from './sources.js';

export interface RunNewsParts
  extends Pick<Context, 'store' | 'registry' | 'declarations' | 'runner' | 'observers' | 'log' | 'alerts'> {
  admission: Admission;
  feeder: Feeder;
  followers: Followers;
}

export async function hearOfRuns(notices: NoticeRecord[], parts: RunNewsParts): Promise<void> {
  const { store, admission, feeder, followers, runner, observers, log } = parts;
  for (const { job, items } of notices) if (items.length === 0) admission.sweeps.note(job, LANES.new, 0);
  const keys = new Set(notices.flatMap(({ items }) => items));
  const runs = await liveRuns(parts, await store.runs.find(Array.from(keys, keyIn)));
  for (const run of runs) if (isOpen(run)) keys.delete(keyOf(run));
  for (const key of keys) {
    const old = admission.inHand.get(key);
    if (old?.phase === 'waiting') admission.release(old);
  }
  for (const run of runs) {
    if (isOpen(run) || run.lane === undefined) continue;
    // Another process closed this run while it waited.
    if (run.lock !== undefined && admission.inLine.size > 0) admission.locks.freed.add(run.lock);
    if (run.state !== 'cancelled') continue;
    say.cancelled(log, run);
    for (const observer of observers) observer(run, undefined);
  }
  feeder.look(runs);
  if (runs.some(({ state }) => state === 'stopping')) await runner.checkIn();
  await followers.follow(runs.filter((run) => !isOpen(run)));
}

/** Ends the attempts of these schedules, whose rows have gone, and forgets their alerts. */
export async function hearOfErasure(
  ids: string[],
  { store, admission, runner, alerts }: RunNewsParts,
): Promise<void> {
  const erased = new Set<string | undefined>(ids);
  for (const run of admission.inHand.values())
    if (run.phase === 'waiting' && erased.has(run.stored ?? run.origin)) admission.release(run);
  await runner.checkIn();
  await scrubNotices(store.db, ids, 'erased');
  await alerts.erase(() => eraseAlerts(store.db, ids));
}
