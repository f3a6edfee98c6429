import { UsageError } from '../../util/errors.js';
import type { DueIndex } from '../due-index.js';
import {
  copyOf,
  copyOfEvent,
  type EventRecord,
  type EventState,
  FAILURES,
  givesWay,
  type Holder,
  newestFirst,
  type PauseRecord,
  type Rename,
  type RunKey,
  type RunRecord,
  type ScheduleRecord,
} from '../records.js';
import {
  type Answer,
  type Batch,
  type Changes,
  type HistoryQuery,
  type Lease,
  LeaseLost,
  type Refusal,
  type RequestRecord,
  type Retention,
  type SetAside,
  type Store,
} from '../store.js';
import { MemoryAlertStore } from './alert-store.js';
import { MemoryRegister } from './register.js';

// History in memory is shared out between the events, so that a busy clock stays small.
const MOST_RUNS = 50_000;
const FEWEST_RUNS_EACH = 3;

type Revised<T> = T & { revision: number };

/**
 * The store of a clock that was given none, which must work where SQLite is not installed. No application can reach
 * it, so it has no stored schedules.
 */
export class MemoryStore implements Store {
  readonly lasts = false;
  readonly register = new MemoryRegister((run) => {
    this.#saveRun(run, (recorded) => recorded.outcome === 'running' && recorded.owner === run.owner, false);
  });
  #renames: Rename[] = [];
  #lastHolder: Holder | undefined;
  #events = new Map<string, EventRecord>();
  #removed = new Map<string, EventRecord>();
  /** Each event's runs, oldest first. */
  #runs = new Map<string, RunRecord[]>();
  readonly dueIndex: DueIndex = {
    hasMoreThan: async () => false,
    unseen: async () => [],
    hasUnannounced: async () => false,
    ids: async () => [],
    due: async () => [],
    atStart: async () => [],
    take: async () => ({ schedules: [], unseen: [], atStart: [], events: [] }),
    fileEvents: () => this.events(),
    list: async () => ({ events: [], count: 0 }),
    context: async () => undefined,
  };
  #pauses = new Map<string, Revised<PauseRecord>>();
  #requests = new Map<string, RequestRecord & { answer?: Answer }>();
  #alertStore: MemoryAlertStore | undefined;
  #revision = 0;
  #epoch = 0;
  #holder: Holder | undefined;

  async acquire(holder: Holder): Promise<Lease> {
    const epoch = ++this.#epoch;
    this.#holder = holder;
    this.#lastHolder = holder;
    const fenced = async <T>(work: () => T): Promise<T> => {
      if (epoch !== this.#epoch) throw new LeaseLost();
      return work();
    };
    return {
      expires: false,
      renew: () => fenced(() => {}),
      commit: (batch) => fenced(() => this.#commit(batch)),
      prune: (retention) => fenced(() => this.#prune(retention)),
      alertStore: () => {
        this.#alertStore ??= new MemoryAlertStore(this.#runs);
        return this.#alertStore.under(fenced);
      },
      release: async () => {
        if (epoch !== this.#epoch) return;
        this.#epoch++;
        this.#holder = undefined;
      },
    };
  }

  async holder(): Promise<Holder | undefined> {
    return this.#holder;
  }

  async clocks(): Promise<string[]> {
    return [];
  }

  async lastHolder(): Promise<Holder | undefined> {
    return this.#lastHolder;
  }

  async events(): Promise<EventRecord[]> {
    return Array.from(this.#events.values(), (event) => ({ ...event }));
  }

  eventsFor(): Promise<EventRecord[]> {
    return this.events();
  }

  async hasAnyJob(jobs: string[]): Promise<boolean | undefined> {
    const wanted = new Set(jobs);
    return this.#events.size === 0
      ? undefined
      : [...this.#events.values()].some(({ job }) => wanted.has(job));
  }

  async removed(ids: string[]): Promise<EventRecord[]> {
    const wanted = new Set<string | undefined>(this.#removed.size === 0 ? [] : ids);
    return [...this.#removed.values()].filter(({ id, spelling }) => wanted.has(id) || wanted.has(spelling));
  }

  async renames(): Promise<Rename[]> {
    return [...this.#renames];
  }

  async runs(keys: RunKey[]): Promise<RunRecord[]> {
    return keys.flatMap(({ event, due }) => this.#runs.get(event)?.filter((run) => run.due === due) ?? []);
  }

  async openRuns(): Promise<RunRecord[]> {
    return this.#select(this.#runs.values(), (run) => run.open, Infinity).reverse();
  }

  async history({ job, stored, event, due, failed, since = 0, limit }: HistoryQuery): Promise<RunRecord[]> {
    const formers = this.#renames.filter((rename) => rename.job === job);
    const wanted = (run: RunRecord) =>
      ((job ?? run.job) === run.job ||
        formers.some(({ former, time }) => run.job === former && run.due <= time)) &&
      (stored ?? run.stored) === run.stored &&
      (due ?? run.due) === run.due &&
      (!failed || FAILURES.includes(run.outcome)) &&
      (run.until ?? run.due) >= since;
    return this.#select(
      event === undefined ? this.#runs.values() : [this.#runs.get(event) ?? []],
      wanted,
      limit,
    );
  }

  async latestRuns(events: string[]): Promise<RunRecord[]> {
    return events.flatMap((event) => this.#runs.get(event)?.slice(-1).map(copyOf) ?? []);
  }

  async changes(since: number): Promise<Changes | undefined> {
    if (since === this.#revision) return undefined;
    const pauses = [...this.#pauses.values()].filter(({ revision }) => revision > since);
    return { revision: this.#revision, pauses: pauses.map(({ target, resumed }) => ({ target, resumed })) };
  }

  async putSchedules(): Promise<void> {
    throw new UsageError(
      'A store in memory has no stored schedules. Give the clock a file or a postgres:// URL.',
    );
  }

  async removeSchedules(): Promise<number> {
    return 0;
  }

  async unservedClocks(): Promise<string[]> {
    return [];
  }

  async schedules(): Promise<ScheduleRecord[]> {
    return [];
  }

  async putPause(pause: PauseRecord): Promise<void> {
    if (pause.resumed !== undefined && !(await this.paused()).includes(pause.target)) return;
    this.#pauses.set(pause.target, { ...pause, revision: ++this.#revision });
  }

  async paused(among?: string[]): Promise<string[]> {
    return [...this.#pauses.values()].flatMap(({ target, resumed }) =>
      resumed === undefined && (among?.includes(target) ?? true) ? target : [],
    );
  }

  async putRequests(requests: RequestRecord[]): Promise<void> {
    for (const request of requests) this.#requests.set(request.id, { ...request });
    this.#revision++;
  }

  async openRequests(limit: number): Promise<RequestRecord[]> {
    return [...this.#requests.values()].filter(({ answer }) => !answer).slice(0, limit);
  }

  async answers(ids: string[]): Promise<Answer[]> {
    return ids.flatMap((id) => this.#requests.get(id)?.answer ?? []);
  }

  async dropRequests(ids: string[]): Promise<void> {
    for (const id of ids) this.#requests.delete(id);
  }

  /** Only a command withdraws a trigger, and none can reach this store. */
  async closeRequest(): Promise<void> {}

  async skipIfPending(): Promise<boolean> {
    return false;
  }

  async downgrade(): Promise<undefined> {
    return undefined;
  }

  async close(): Promise<void> {}

  #commit({ added, removed, states, setAside, claims, updates, answers, renames, seen }: Batch): Refusal[] {
    for (const id of removed) {
      const event = this.#events.get(id);
      if (event) this.#removed.set(id, event);
      this.#events.delete(id);
    }
    for (const event of added) {
      this.#events.set(event.id, copyOfEvent(event));
      this.#removed.delete(event.id);
    }
    for (const rename of renames) this.#rename(rename);
    for (const state of states) this.#saveState(state);
    for (const run of setAside) this.#setAside(run);
    const refused = claims.filter((run) => !this.#saveRun(run, givesWay));
    for (const run of updates) this.#saveRun(run, isOpen);
    for (const answer of answers) {
      const request = this.#requests.get(answer.request);
      if (request) request.answer = answer;
    }
    for (const revision of seen) {
      for (const [id, row] of this.#pauses)
        if (row.resumed && row.revision <= revision) this.#pauses.delete(id);
    }
    return refused.map((run) => ({ why: 'duplicate', run }));
  }

  #setAside({ event, due, finished, to, asked }: SetAside): void {
    const runs = this.#runs.get(event) ?? [];
    const index = runs.findIndex((run) => run.due === due && !run.open && run.finished === finished);
    if (index < 0) return;
    const [run] = runs.splice(index, 1) as [RunRecord];
    this.#runs.set(to, [...(this.#runs.get(to) ?? []), { ...run, event: to, asked }]);
  }

  #saveState(state: EventState): void {
    const event = this.#events.get(state.id) ?? this.#removed.get(state.id);
    if (!event) return;
    event.through = state.through;
    event.anchor = state.anchor;
    event.last = state.last;
    event.next = state.next;
    event.since = state.since;
    event.used = state.used;
    event.carried = state.carried;
    event.counted = state.counted;
  }

  #rename(rename: Rename): void {
    const { job, former } = rename;
    this.#renames = [...this.#renames.filter((old) => old.job !== job || old.former !== former), rename];
    const pause = this.#pauses.get(former);
    if (!pause) return;
    this.#pauses.delete(former);
    this.#pauses.set(job, { ...pause, target: job });
  }

  #saveRun(run: RunRecord, mayReplace: (recorded: RunRecord) => boolean, mayAdd = true): boolean {
    let runs = this.#runs.get(run.event);
    if (!mayAdd && !runs?.findLast(({ due }) => due === run.due)) return false;
    if (!runs) {
      runs = [];
      this.#runs.set(run.event, runs);
    }
    let index = runs.length;
    while (index > 0 && (runs[index - 1] as RunRecord).due >= run.due) index--;
    if (index === runs.length) runs.push(copyOf(run));
    else if (runs[index]?.due !== run.due) runs.splice(index, 0, copyOf(run));
    else if (mayReplace(runs[index] as RunRecord)) runs[index] = copyOf(run);
    else return false;
    this.#alertStore?.saw(run);
    return true;
  }

  #prune({ since, runs: wanted, keepsUnalerted }: Retention): boolean {
    // The alert store has copies of its own.
    if (keepsUnalerted) this.#alertStore ??= new MemoryAlertStore(this.#runs);
    const most = Math.min(wanted, Math.max(FEWEST_RUNS_EACH, Math.floor(MOST_RUNS / this.#runs.size)));
    const awaited = new Set([...this.#requests.values()].map(({ answer }) => answer?.event));
    for (const [event, runs] of this.#runs) {
      if (awaited.has(event)) continue;
      while (runs.length > most && !runs[0]?.open && runs[0]?.asked === undefined) runs.shift();
      if (runs.length <= most && (runs[0] as RunRecord).due >= since) continue;

      const latest = this.#events.has(event) ? runs.at(-1) : undefined;
      const oldest = runs.length - most;
      const kept = runs.filter(
        (run, index) =>
          run.open ||
          run === latest ||
          (run.asked ?? -1) >= since ||
          (index >= oldest && (run.until ?? run.due) >= since),
      );
      if (kept.length > 0) this.#runs.set(event, kept);
      else this.#runs.delete(event);
    }
    for (const [id, { through }] of this.#removed) if (through < since) this.#removed.delete(id);
    return true;
  }

  #select(lists: Iterable<RunRecord[]>, wanted: (run: RunRecord) => boolean, limit: number): RunRecord[] {
    const found = [...lists].flatMap((runs) => runs.filter(wanted).slice(-limit));
    return found.sort(newestFirst).slice(0, limit).map(copyOf);
  }
}

const isOpen = (run: RunRecord): boolean => run.open;
