// The leader's eye on runs that it did not start: those of workers, and of whoever led before it.
import type { Admission } from '../../run/admission.js';
import type { Served } from '../../run/limiter.js';
import { LiveRun } from '../../run/live-run.js';
import { keyOf, type RunRecord } from '../../store/records.js';
import { processOf } from '../../store/register.js';
import { NEVER } from '../../time/units.js';
import type { Context } from '../context.js';
import type { Dispatcher } from './dispatcher.js';
import { queueOf } from './dispatcher.js';
import type { Journal } from './journal.js';
import type { Peers } from './peers.js';
import type { Recovery } from './recovery.js';

export interface RemoteRunsParts
  extends Pick<Context, 'store' | 'registry' | 'heartbeat' | 'observers' | 'time'> {
  admission: Admission;
  journal: Journal;
  peers: Peers;
  recovery: Recovery;
  dispatcher: Dispatcher | undefined;
  isHeld(run: LiveRun): boolean;
}

/** Such a run holds its lock and its slot here, until the store shows that its attempt has ended. */
export class RemoteRuns {
  readonly runs = new Set<LiveRun>();
  /** Locks that are held for actions which have timed out, and have not returned. */
  readonly #lingering = new Map<string, () => void>();

  constructor(readonly parts: RemoteRunsParts) {}

  get isWatching(): boolean {
    const { living } = this.parts.peers;
    return (
      this.runs.size > 0 ||
      this.#lingering.size > 0 ||
      [...living.values()].some(({ lingering }) => lingering?.length)
    );
  }

  /** Every open run. One that is running, and whose owner is not among the peers, will not change any more. */
  readOpen(): Promise<RunRecord[]> {
    return this.#read(() => this.parts.store.openRuns());
  }

  /** Takes over the runs that were open when this leader began. */
  takeOver(open: RunRecord[]): void {
    const { admission, registry, recovery } = this.parts;
    const runs = open.map((record) => LiveRun.found(registry.sourceOf(record), record));
    const abandoned = runs.filter((run) => !this.#isInOtherHands(run));
    this.#holdForLingering();
    for (const run of runs.filter((each) => this.#isInOtherHands(each))) {
      admission.adopt(run);
      this.follow(run);
    }
    // Only now, when every lock that another process holds is known.
    for (const run of abandoned) recovery.takeUp(run);
  }

  /** Watches a run that is on record as another's, and sends it to a worker if it is offered. */
  follow(run: LiveRun): void {
    this.runs.add(run);
    this.#hear(run);
    if (run.offered !== undefined) this.parts.dispatcher?.send(run);
  }

  /** Reads how they stand. */
  async look(): Promise<void> {
    const { store, journal, dispatcher } = this.parts;
    const runs = [...this.runs];
    const found = await this.#read(async () => (runs.length > 0 ? store.runs(runs) : []));
    if (!journal.isOpen) return;
    const records = new Map(found.map((record) => [keyOf(record), record]));
    this.#holdForLingering();
    for (const run of runs) {
      const record = records.get(keyOf(run));
      if (record && (this.#isInOtherHands(record) || this.#lingers(record))) this.#hear(run, record);
      else if (record?.outcome === 'running') this.#takeBack(run, record);
      else this.#cameBack(run, record);
    }
    dispatcher?.review(this.runs);
    const {
      admission: { limiter },
      peers,
    } = this.parts;
    if (dispatcher)
      for (const limit of limiter.ofWorkers)
        limiter.resize(limit, peers.serves(limit.served as Served) ? NEVER : 0);
  }

  #hear(run: LiveRun, news?: RunRecord): void {
    const { journal, admission } = this.parts;
    run.follow(news);
    admission.rates.follow(run, false);
    if (run.offered !== undefined && !this.#mayStayOffered(run)) journal.batch.withdrawals.push(run);
  }

  #mayStayOffered(run: LiveRun): boolean {
    const { admission, peers, dispatcher, isHeld, time } = this.parts;
    if (!dispatcher || run.isOutdated || run.source.removed || isHeld(run) || run.deadline < time.now())
      return false;
    return (
      !admission.isLimited(run) ||
      run.source.lacksAction === true ||
      peers.serves({ job: run.job, stored: run.stored, queue: queueOf(run) })
    );
  }

  /** Its attempt has ended, or its offer was taken back. */
  #cameBack(run: LiveRun, record: RunRecord | undefined): void {
    const { admission, observers, heartbeat } = this.parts;
    const expected = run.offered ?? run.attempt;
    this.runs.delete(run);
    run.comeBack(record);
    const wasMade = record !== undefined && record.attempt >= expected && record.outcome !== 'pending';
    // This process's own runner has told of its own attempts.
    if (wasMade && !heartbeat.isSelf(processOf(run)))
      for (const observer of observers) observer(run, undefined);
    admission.concluded(run, true, wasMade ? undefined : 0);
    admission.returned(run);
  }

  /** Its owner has died. */
  #takeBack(run: LiveRun, record: RunRecord): void {
    const { admission, recovery } = this.parts;
    // Held meanwhile, since its child may have outlived its owner.
    const letGo = admission.locks.hold(run.lock ?? run.id);
    const found = LiveRun.found(run.source, record);
    if (run.isReplaced) found.replace(found.cause);
    run.follow(record);
    this.runs.delete(run);
    admission.release(run);
    recovery.takeUp(found);
    letGo();
  }

  #holdForLingering(): void {
    const { admission, registry, peers } = this.parts;
    const ended = new Set(this.#lingering.keys());
    for (const { id, lingering = [] } of peers.living.values()) {
      for (const event of lingering) {
        const key = `${id} ${event}`;
        const lock = ended.delete(key) || this.#lingering.has(key) ? undefined : registry.lockOf(event);
        if (lock !== undefined) this.#lingering.set(key, admission.locks.hold(lock, true));
      }
    }
    for (const key of ended) {
      this.#lingering.get(key)?.();
      this.#lingering.delete(key);
    }
  }

  /**
   * Runs are read before processes, since a worker may join and claim one at any moment. Where an owner is then found
   * to have gone, they are read again, since it may have recorded an outcome as it went.
   */
  async #read(read: () => Promise<RunRecord[]>): Promise<RunRecord[]> {
    const gone = new Set<string | undefined>();
    for (;;) {
      const records = await read();
      await this.parts.peers.sweep();
      const { size } = gone;
      for (const record of records)
        if (record.outcome === 'running' && !this.#ownerOf(record)) gone.add(processOf(record));
      if (gone.size === size) return records;
    }
  }

  /** Whether a living process has the run, or may claim it at any moment. */
  #isInOtherHands(record: RunRecord): boolean {
    return (
      record.open &&
      (record.offered !== undefined || (record.outcome === 'running' && this.#ownerOf(record) !== undefined))
    );
  }

  /** A retry waits for the attempt before it to return. */
  #lingers(record: RunRecord): boolean {
    return record.open && (this.#ownerOf(record)?.lingering?.includes(record.event) ?? false);
  }

  #ownerOf(record: RunRecord) {
    return this.parts.peers.living.get(processOf(record));
  }
}
