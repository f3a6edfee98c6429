// Tracks the runs that this leader did not start: those of workers, and those of earlier leaders.
import type { Admission } from '../../run/admission.js';
import type { LiveRun } from '../../run/live-run.js';
import { processOf } from '../../store/register.js';
import { keyOf, type RunRecord } from '../../store/runs/run.js';
import type { Context } from '../context.js';
import type { Journal } from '../leader/journal.js';
import { liveRuns } from '../leader/sources.js';
import { type Dispatcher, servedOf } from './dispatcher.js';
import type { Peers } from './peers.js';
import type { Recovery } from './recovery.js';

export interface RemoteRunsParts
  extends Pick<Context, 'store' | 'registry' | 'declarations' | 'heartbeat' | 'observers' | 'time'> {
  admission: Admission;
  journal: Journal;
  peers: Peers;
  recovery: Recovery;
  dispatcher: Dispatcher | undefined;
}

/** A remote run holds its lock and its limits here, until the store shows that its attempt has ended. */
export class RemoteRuns {
  readonly runs = new Set<LiveRun>();
  /** Locks that are held for actions which have timed out, and have not returned. */
  readonly #lingering = new Map<string, () => void>();

  constructor(readonly parts: RemoteRunsParts) {}

  get isWatching(): boolean {
    const { peers, recovery } = this.parts;
    if (this.runs.size + this.#lingering.size + recovery.orphans.watched.size > 0) return true;
    return [...peers.living.values()].some(({ lingering }) => lingering?.length);
  }

  /** Reads every run that is going. A run whose owner is not among the peers will not change any more. */
  readGoing(): Promise<RunRecord[]> {
    return this.#read(() => this.parts.store.runs.going());
  }

  /** Takes over the runs that were going when this leader began. */
  async takeOver(going: RunRecord[]): Promise<void> {
    const { admission, recovery } = this.parts;
    const runs = await liveRuns(this.parts, going);
    this.#holdForLingering();
    for (const run of runs) admission.adopt(run);
    for (const run of runs) if (!this.#isAbandoned(run)) this.follow(run);
    recovery.takeUp(runs.filter((run) => this.#isAbandoned(run)));
  }

  /** Watches a run that the store has as another process's, and sends it to a worker if it is offered. */
  follow(run: LiveRun): void {
    this.runs.add(run);
    this.parts.admission.hold(run);
    if (this.#hear(run) && run.state === 'offered') this.parts.dispatcher?.send(run);
  }

  /** Takes back the offers of these changed stored schedules. Runs that are still valid are then offered again. */
  withdraw(ids: Set<string | undefined>, removed: Set<string | undefined>): void {
    for (const run of this.runs) {
      if (run.state !== 'offered') continue;
      // The follower of a removed schedule gets no retry.
      if (run.attempt > 0 && removed.has(run.origin)) run.stop();
      if (run.isStopping || ids.has(run.stored)) this.#recall(run);
    }
  }

  /** Reads the current state of the remote runs. */
  async look(): Promise<void> {
    const { store, journal, dispatcher, recovery } = this.parts;
    const runs = [...this.runs];
    const orphans = [...recovery.orphans.watched.keys()];
    const found = await this.#read(() => store.runs.find([...runs, ...orphans]));
    if (!journal.isOpen) return;
    const records = new Map(found.map((record) => [keyOf(record), record]));
    this.#holdForLingering();
    for (const run of orphans)
      if (records.get(keyOf(run))?.state !== 'running') run.stop(records.get(keyOf(run))?.cause);
    const abandoned: LiveRun[] = [];
    for (const run of runs) {
      const record = records.get(keyOf(run));
      if (!record || !isGoing(record)) this.#cameBack(run, record);
      else if (this.#hear(run, record) && this.#isAbandoned(record) && this.runs.delete(run))
        abandoned.push(run);
    }
    recovery.takeUp(abandoned);
    dispatcher?.review(this.runs);
  }

  /** Applies the store's record to a run. Returns false if the run's offer had to be recalled. */
  #hear(run: LiveRun, news?: RunRecord): boolean {
    run.follow(news);
    if (run.state === 'stopping') run.stop();
    this.parts.admission.rates.follow(run, false);
    if (run.state !== 'offered' || this.#mayStayOffered(run)) return true;
    this.#recall(run);
    return false;
  }

  #recall({ event, due }: LiveRun): void {
    this.parts.journal.batch.recalls.push({ event, due, stops: false });
  }

  #mayStayOffered(run: LiveRun): boolean {
    const { admission, peers, dispatcher, time } = this.parts;
    if (
      !dispatcher ||
      admission.parts.isHeld() ||
      run.withdrawn ||
      admission.parts.isPaused(run) ||
      run.startBy < time.now()
    )
      return false;
    // Its schedule has been set anew since an earlier leader made the offer.
    if (run.job !== run.source.job || run.born !== run.source.born) return false;
    // An offer that no worker can take would hold its limits against other runs.
    return !run.seat?.using?.some(({ kind }) => kind === 'concurrency') && !run.source.rules.limits
      ? true
      : peers.capacity(servedOf(run)) > 0;
  }

  /** Its attempt has ended, or its offer was taken back. */
  #cameBack(run: LiveRun, record: RunRecord | undefined): void {
    const { admission, observers, heartbeat } = this.parts;
    const expected = run.attempt + Number(run.state === 'offered');
    this.runs.delete(run);
    run.comeBack(record);
    const wasMade = record !== undefined && record.attempt >= expected && record.outcome !== 'pending';
    // This process's own attempts were already reported to the observers by its runner.
    if (wasMade && !heartbeat.isSelf(processOf(run)))
      for (const observer of observers) observer(run, undefined);
    admission.concluded(run, true);
    admission.returned(run);
  }

  #holdForLingering(): void {
    const { admission, peers } = this.parts;
    const ended = new Set(this.#lingering.keys());
    for (const { id, lingering = [] } of peers.living.values()) {
      for (const lock of lingering) {
        const key = `${id} ${lock}`;
        if (!ended.delete(key) && !this.#lingering.has(key))
          this.#lingering.set(key, admission.locks.hold(lock, true));
      }
    }
    for (const key of ended) {
      this.#lingering.get(key)?.();
      this.#lingering.delete(key);
    }
  }

  /**
   * Runs are read before processes, since a worker may join and claim a run at any moment. If an owner turns out
   * to have gone, the runs are read again, since the owner may have recorded an outcome just before it left.
   */
  async #read(read: () => Promise<RunRecord[]>): Promise<RunRecord[]> {
    const gone = new Set<string | undefined>();
    for (;;) {
      const records = await read();
      if (await this.parts.peers.sweep()) this.parts.admission.review();
      const { size } = gone;
      for (const record of records) if (this.#isAbandoned(record)) gone.add(processOf(record));
      if (gone.size === size) return records;
    }
  }

  /** Whether the process that has its attempt has died. */
  #isAbandoned(record: RunRecord): boolean {
    return isGoing(record) && record.state !== 'offered' && !this.parts.peers.living.has(processOf(record));
  }
}

function isGoing({ state }: RunRecord): boolean {
  return state === 'running' || state === 'offered' || state === 'stopping';
}
