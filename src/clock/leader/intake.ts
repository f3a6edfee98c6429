// Takes in the stored schedules that have changed or have come near, and any change of the clock file.

import type { Admission } from '../../run/admission.js';
import { outlineOf } from '../../schedule/outline.js';
import { type Read, readSchedules } from '../../schedule/reading.js';
import type { Scheduler } from '../../schedule/scheduler.js';
import type { EventRecord } from '../../store/records.js';
import { keyOf, LANES, type RunRecord } from '../../store/runs/run.js';
import type { Context } from '../context.js';
import type { RemoteRuns } from '../remote/remote-runs.js';
import type { Feeder } from './feeder.js';
import type { Journal } from './journal.js';
import type { Pager } from './pager.js';
import { liveRuns } from './sources.js';
import type { Sync } from './sync.js';

export interface IntakeParts extends Pick<Context, 'store' | 'registry' | 'declarations' | 'runner'> {
  admission: Admission;
  journal: Journal;
  feeder: Feeder;
  remote: RemoteRuns;
  sync: Sync;
  scheduler: Scheduler | undefined;
  pager: Pager | undefined;
}

export class Intake {
  #outlined = -1;

  constructor(readonly parts: IntakeParts) {}

  /** `changed` are the ids that notices have told of. With `announce`, this is the leader's first reading, and `takeOver` is called once the events are known. */
  async take(
    changed: Set<string>,
    clock: () => number,
    announce?: (resumed: boolean) => void,
    takeOver?: () => Promise<void>,
  ): Promise<void> {
    const { store, registry, journal, sync, pager } = this.parts;
    const near = (await (announce ? pager?.first(clock()) : pager?.next(clock()))) ?? [];
    const isNewFile = registry.isBehindFile;
    if (changed.size + near.length > 0 || isNewFile || announce) {
      const reads = await readSchedules(registry, store, [...changed, ...near], (id) => changed.has(id));
      if (!journal.isOpen) return;
      pager?.noteRead(reads.map(({ id }) => id));
      for (const read of reads) this.#followOneOff(read, changed.has(read.id), clock());
      const recurring = reads.filter(
        ({ id, oneOff, events }) => !oneOff || events.length > 0 || registry.hasStored(id),
      );
      const gone = await (announce ? sync.load(recurring, clock, announce) : sync.refresh(recurring, clock));
      await takeOver?.();
      await this.#followRuns(
        reads.filter(({ id }) => changed.has(id)),
        gone,
        isNewFile,
      );
    }
    if (journal.isOpen && pager) this.#note(pager);
  }

  #followOneOff({ id, record, declared, oneOff, entry, runs }: Read, isChanged: boolean, now: number): void {
    const { scheduler, journal } = this.parts;
    // A one-off with no entry in the due index has already been due, unless it has just been set.
    const isToRun = oneOff && (entry || isChanged) && !oneOff.hasRun(runs);
    scheduler?.oneOffs.follow(
      id,
      isToRun ? oneOff : undefined,
      entry,
      Math.min(record?.changed ?? now, now),
      oneOff,
    );
    const isForEachStart = record && (!declared || declared[0]?.schedule.kind === 'reboot');
    if (isForEachStart && (isChanged || !declared))
      journal.batch.notes.push({ topic: 'start', job: '', items: [id] });
  }

  /** Applies changed schedules and events to their open runs. A run whose source has gone is dropped. */
  async #followRuns(reads: Read[], gone: EventRecord[], isNewFile: boolean): Promise<void> {
    const { store, registry, admission, feeder, remote, runner } = this.parts;
    const rows = reads
      .flatMap(({ record, runs }) =>
        runs.filter(({ state, origin }) => state === 'pending' && (origin === undefined || !record)),
      )
      .map((row) => (isPutOff(row) ? { ...row, ready: 0 } : row));
    for (const row of rows) {
      const unwritten = admission.inHand.get(keyOf(row));
      if (unwritten?.isInJournal && isPutOff(unwritten)) admission.postpone(unwritten, 0);
    }
    const locks = gone.flatMap(({ id, job, stored }) =>
      stored === undefined && admission.hasRows(job) ? id : [],
    );
    if (locks.length > 0) rows.push(...(await store.waiting.ofLocks(locks)));
    if (isNewFile) rows.push(...(await store.runs.find([...admission.inHand.values()])));
    const runs = await liveRuns(this.parts, rows, new Map(reads.map(({ id, declared }) => [id, declared])));
    const removed = new Set<string | undefined>(reads.flatMap(({ id, record }) => (record ? [] : id)));
    for (const run of runs) if (removed.has(run.origin)) run.stop();
    feeder.look(runs);
    if (reads.length > 0) remote.withdraw(new Set(reads.map(({ id }) => id)), removed);
    for (const run of isNewFile ? [...runner.attempts.keys(), ...remote.runs] : []) {
      if (run.stored !== undefined) continue;
      run.moveTo(registry.sourceOf(run));
      admission.relock(run);
    }
  }

  /** Records what the next leader, and readers without the clock file, must know of the file. */
  #note(pager: Pager): void {
    const { journal, registry } = this.parts;
    const context = pager.contextNews();
    if (context !== undefined) journal.batch.notes.push({ context });
    if (registry.isBehindFile || this.#outlined === registry.declarations.version) return;
    this.#outlined = registry.declarations.version;
    journal.batch.notes.push({ outline: JSON.stringify(outlineOf(registry)) });
  }
}

/** Whether the run's claim was refused while its schedule was being changed. That change's notice ends the wait. */
function isPutOff({ state, lane, attempt }: RunRecord): boolean {
  return state === 'pending' && lane === LANES.timed && attempt === 0;
}
