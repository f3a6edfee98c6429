// Makes the runs of `after()` events. The write that ends a run leaves a notice. The transaction that records
// the followers' runs deletes that notice. So each follower's run is made once, whatever crashes.

import type { Admission } from '../../run/admission.js';
import { LiveRun } from '../../run/live-run.js';
import type { RunSource } from '../../run/run-source.js';
import type { ScheduledEvent } from '../../schedule/scheduled-event.js';
import { eventId } from '../../store/ids.js';
import { isOpen, keyOf, type RunRecord, wasReplaced } from '../../store/runs/run.js';
import type { Context } from '../context.js';
import { liveRuns } from './sources.js';

/** A follower that `first` may make due. Its run takes the `usual` id, or `beside` while the usual run is still open. */
interface Owed {
  first: LiveRun;
  event: ScheduledEvent;
  ids: [usual: string, beside: string];
}

export class Followers {
  #byJob = new Map<string, ScheduledEvent[]>();
  #version = -1;

  constructor(
    readonly parts: Pick<Context, 'store' | 'registry' | 'declarations' | 'time'> & { admission: Admission },
  ) {}

  /** Makes the followers' runs for these ended runs. It is safe to call again with the same runs. */
  async follow(ended: LiveRun[]): Promise<void> {
    const { store, declarations } = this.parts;
    if (declarations.followers.size === 0) return;
    const parents = new Map(
      ended.flatMap(({ parent: event, due }) =>
        event === undefined ? [] : [[keyOf({ event, due }), { event, due }]],
      ),
    );
    const all = [...ended, ...(await liveRuns(this.parts, await store.runs.find([...parents.values()])))];
    const firsts = new Map(
      all.flatMap((run) =>
        run.isFollowed && !isOpen(run) && run.state !== 'retried' ? [[keyOf(run), run]] : [],
      ),
    );
    const failedParts = new Map<LiveRun, number>();
    for (const [key, first] of firsts) {
      const failed = first.parts ? await store.runs.failedParts(first) : 0;
      if (failed === undefined) firsts.delete(key);
      else failedParts.set(first, failed);
    }
    const owed = [...firsts.values()].flatMap((first) => this.#owedBy(first));
    const found = await store.runs.find(
      owed.flatMap(({ first: { due }, ids }) => ids.map((event) => ({ event, due }))),
    );
    const records = new Map(found.map((run) => [keyOf(run), run]));
    for (const each of owed) {
      const [earlier, beside] = each.ids.map((event) => records.get(keyOf({ event, due: each.first.due })));
      if (!beside) this.#make(each, earlier, failedParts.get(each.first) ?? 0);
    }
  }

  #make({ first, event, ids }: Owed, earlier: RunRecord | undefined, failedParts: number): void {
    const { admission, time } = this.parts;
    const { job, due, until, outcome, asked } = first;
    const { always } = event.declared.options;
    const isDue =
      (outcome === 'succeeded' && failedParts === 0) ||
      (always === true && until === undefined && !wasReplaced(first));
    // The followed run may have been made again: by a retry, a backfill, or a clock that has caught up after all.
    const wasMade = earlier && (earlier.state !== 'skipped' || earlier.attempt > 0);
    if (earlier && (!isDue || (wasMade && (asked ?? 0) <= (earlier.asked ?? 0)))) return;
    const isBeside = earlier !== undefined && isOpen(earlier);
    const source: RunSource = event.asSourceOf(ids[Number(isBeside)] as string);
    const origin = first.stored ?? first.origin;
    // One stored schedule may have several events, which share a lock. So do their followers.
    const sharesLock = origin !== undefined && first.kind !== 'part' && (asked ?? earlier) === undefined;
    const lock = sharesLock ? eventId(event.job, `${event.id}\n${first.lockKey}`) : undefined;
    const run = new LiveRun(source, due, {
      kind: 'follower',
      follower: event.id,
      origin,
      ofOneOff: first.ofOneOff,
      until,
      asked: asked ?? (earlier && time.now()),
      args: source.args === undefined ? (first.args ?? first.source.args) : undefined,
      followed:
        first.parts !== undefined
          ? JSON.stringify({
              total: first.parts,
              succeeded: first.parts - failedParts,
              failed: failedParts,
              pending: 0,
            })
          : undefined,
      backlog: true,
      pausable: true,
      lock: isBeside ? (earlier.lock ?? ids[0]) : lock,
      replaces: isBeside ? undefined : earlier,
    });
    if (isDue) admission.admit(run);
    else
      admission.record(
        run.close(
          'skipped',
          `it follows ${job}, ${outcome === 'succeeded' ? `of whose parts ${failedParts} did not succeed` : `whose run ended as ${outcome}`}`,
        ),
      );
  }

  /** Two events of a job may be due together, so only the runs that follow its sole event have the follower's own id. */
  #owedBy(first: LiveRun): Owed[] {
    const { registry, declarations } = this.parts;
    const { event: id, stored, follower, parent, asked, job } = first;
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
    const isSole = (stored ?? parent) === undefined && (follower ?? id) === id && own.length <= 1;
    return related
      .filter((event) => event.job !== present && !event.removed)
      .map((event) => {
        const usual = isSole ? event.id : eventId(event.job, `${event.id}\n${id}`);
        return { first, event, ids: [usual, eventId(event.job, `${usual}\n${asked}`)] };
      });
  }
}
