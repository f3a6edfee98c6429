// Makes the runs of `after()` events. A run whose job has followers is marked as it is claimed, and the mark goes in the
// transaction that records their runs, so each is made once whatever crashes.

import type { Admission } from '../../run/admission.js';
import { LiveRun } from '../../run/live-run.js';
import type { RunSource } from '../../run/run-source.js';
import type { ScheduledEvent } from '../../schedule/scheduled-event.js';
import { asideId, eventId } from '../../store/ids.js';
import type { RunRecord } from '../../store/records.js';
import { keyOf } from '../../store/records.js';
import type { Context } from '../context.js';
import type { Journal } from './journal.js';

const MOST_AT_ONCE = 1000;

export class Followers {
  /** Whether a marked run may have closed. */
  isBehind = false;
  #byJob = new Map<string, ScheduledEvent[]>();
  #version = -1;

  constructor(
    readonly parts: Pick<Context, 'store' | 'registry' | 'declarations' | 'recorder' | 'page' | 'time'> & {
      journal: Journal;
      admission: Admission;
      isPaused(source: RunSource): boolean;
    },
  ) {}

  /** Call it for each run that is to be written, or has ended. */
  note(run: LiveRun): void {
    const { followers } = this.parts.declarations;
    if (followers.size === 0 || !followers.has(run.job)) return;
    if (run.open || run.passesOn === undefined) run.passOn();
    this.isBehind ||= !run.open;
  }

  /** Call it only when the journal has been written since the last call. */
  async catchUp(): Promise<void> {
    const { store, recorder, journal, page } = this.parts;
    this.isBehind = false;
    await recorder.flush();
    const limit = Math.min(page, MOST_AT_ONCE);
    const firsts = await store.toFollow(limit);
    if (firsts.length === 0) return;
    const owed = firsts.map((first) => ({ first, sources: this.#sourcesFor(first) }));
    const keys = owed.flatMap(({ first: { due }, sources }) =>
      sources.map(({ source }) => ({ event: source.id, due })),
    );
    const records = new Map((await store.runs(keys)).map((run) => [keyOf(run), run]));
    if (!journal.isOpen) return;
    for (const { first, sources } of owed) {
      const earlier = sources.map(({ source }) => records.get(keyOf({ event: source.id, due: first.due })));
      // It has been run again, and must wait for its follower's first run to end.
      if (earlier.some((run) => run?.open)) continue;
      for (const [index, { source, follower }] of sources.entries())
        this.#make(first, source, follower, earlier[index]);
      journal.batch.followed.push(first);
      this.isBehind ||= firsts.length === limit;
    }
  }

  #make(first: RunRecord, source: RunSource, follower: string, earlier: RunRecord | undefined): void {
    const { admission, journal, isPaused } = this.parts;
    const { job, due, until, outcome, asked, passesOn } = first;
    if (earlier) {
      // The run that it follows has been made again, by a retry, a backfill, or a clock that has caught up after all.
      if (outcome !== 'succeeded' || (earlier.attempt > 0 && (asked ?? earlier.asked) === earlier.asked))
        return;
      const at = asked ?? this.parts.time.now();
      journal.batch.setAside.push({
        event: earlier.event,
        due,
        finished: earlier.finished,
        to: asideId(earlier, at),
        asked: at,
      });
    }
    const run = new LiveRun(source, due, {
      follower,
      until,
      asked,
      backlog: true,
      args: source.args === undefined && passesOn ? passesOn : undefined,
    });
    if (outcome !== 'succeeded')
      admission.record(run.close('skipped', `it follows ${job}, whose run ended as ${outcome}`));
    else if (isPaused(source)) admission.record(run.close('skipped', 'it was paused'));
    else admission.admit(run);
  }

  /** Two events of a job may be due together, so only the runs that follow its sole event have the follower's own id. */
  #sourcesFor({ job, event, stored, follower }: RunRecord): { source: RunSource; follower: string }[] {
    const { registry, declarations } = this.parts;
    if (this.#version !== declarations.version) {
      this.#version = declarations.version;
      this.#byJob = new Map();
    }
    const present = declarations.formerNames.present(job);
    const declared = declarations.followers.of(present);
    const related =
      this.#byJob.get(present) ??
      registry.fileEvents.filter((each) => each.job === present || declared.includes(each.declared));
    this.#byJob.set(present, related);
    const own = related.filter((each) => each.job === present);
    const isSole = stored === undefined && (follower ?? event) === event && own.length <= 1;
    return related
      .filter((each) => each.job !== present && !each.removed)
      .map((each) => ({
        source: each.asSourceOf(isSole ? each.id : eventId(each.job, `${each.id}\n${event}`)),
        follower: each.id,
      }));
  }
}
