import { MemoryShelf, type ShelvedSchedule } from '../memory-shelf.js';
import {
  copyOf,
  copyOfEvent,
  type EventRecord,
  type EventState,
  FAILURES,
  type Holder,
  newestFirst,
  ONE_OFF,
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

/** A store that lasts as long as its process. */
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
  #schedules = new Map<string, ShelvedSchedule>();
  readonly dueIndex = new MemoryShelf(this.#schedules, this.#events);
  #pauses = new Map<string, Revised<PauseRecord>>();
  #requests = new Map<string, Revised<{ target: string; answer?: Answer }>>();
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
      commit: (batch) =>
        fenced(() => {
          this.dueIndex.commit(batch);
          return this.#commit(batch);
        }),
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
    const changed = <T>(rows: Map<string, Revised<T>>) => [...rows].filter(([, row]) => row.revision > since);
    return {
      revision: this.#revision,
      pauses: changed(this.#pauses).map(([target, { resumed }]) => ({ target, resumed })),
      requests: changed(this.#requests).flatMap(([id, { target, answer }]) => (answer ? [] : { id, target })),
    };
  }

  async putSchedules(schedules: ScheduleRecord[]): Promise<void> {
    const revision = ++this.#revision;
    for (const schedule of schedules) {
      const old = this.#schedules.get(schedule.id);
      const isSame = old?.job === schedule.job && old.definition === schedule.definition;
      if (!isSame)
        this.#schedules.set(schedule.id, { ...schedule, guess: old ? 0 : schedule.guess, revision });
    }
  }

  async schedules(filter: { job?: string; id?: string }): Promise<ScheduleRecord[]> {
    return [...this.#schedules.values()]
      .filter(
        ({ id, job, definition }) => definition && (filter.id ?? id) === id && (filter.job ?? job) === job,
      )
      .map(({ id, job, definition, changed }) => ({ id, job, definition, changed }))
      .sort((a, b) => (a.id < b.id ? -1 : 1));
  }

  async putPause(pause: PauseRecord): Promise<void> {
    if (pause.resumed !== undefined && !(await this.paused()).includes(pause.target)) return;
    this.#pauses.set(pause.target, { ...pause, revision: ++this.#revision });
  }

  async paused(): Promise<string[]> {
    return [...this.#pauses.values()].flatMap(({ target, resumed }) => (resumed === undefined ? target : []));
  }

  async putRequest(id: string, target: string): Promise<void> {
    this.#requests.set(id, { target, revision: ++this.#revision });
  }

  async answer(request: string): Promise<Answer | undefined> {
    return this.#requests.get(request)?.answer;
  }

  async dropRequest(id: string): Promise<void> {
    this.#requests.delete(id);
  }

  async downgrade(): Promise<boolean> {
    return false;
  }

  async close(): Promise<void> {}

  #commit({ added, removed, states, setAside, claims, updates, answers, renames, seen }: Batch): RunRecord[] {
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
    const refused = claims.filter((run) => !this.#saveRun(run, isMissed));
    for (const run of updates) this.#saveRun(run, isOpen);
    for (const answer of answers) {
      const request = this.#requests.get(answer.request);
      if (request) request.answer = answer;
    }
    if (seen !== undefined) {
      for (const [id, row] of this.#pauses) if (row.resumed && row.revision <= seen) this.#pauses.delete(id);
    }
    return refused;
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

  #saveRun(run: RunRecord, givesWay: (recorded: RunRecord) => boolean, mayAdd = true): boolean {
    let runs = this.#runs.get(run.event);
    if (!mayAdd && !runs?.some(({ due }) => due === run.due)) return false;
    if (!runs) {
      runs = [];
      this.#runs.set(run.event, runs);
    }
    let index = runs.length;
    while (index > 0 && (runs[index - 1] as RunRecord).due >= run.due) index--;
    if (index === runs.length) runs.push(copyOf(run));
    else if (runs[index]?.due !== run.due) runs.splice(index, 0, copyOf(run));
    else if (givesWay(runs[index] as RunRecord)) runs[index] = copyOf(run);
    else return false;
    this.#alertStore?.saw(run);
    return true;
  }

  #prune({ since, runs: wanted, keepsUnalerted }: Retention): boolean {
    // The book has copies of its own.
    if (keepsUnalerted) this.#alertStore ??= new MemoryAlertStore(this.#runs);
    const most = Math.min(wanted, Math.max(FEWEST_RUNS_EACH, Math.floor(MOST_RUNS / this.#runs.size)));
    for (const [event, runs] of this.#runs) {
      while (runs.length > most && !runs[0]?.open && runs[0]?.asked === undefined) runs.shift();
      if (runs.length <= most && (runs[0] as RunRecord).due >= since) continue;
      if (this.#dropIfSpent(event, runs, since)) continue;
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

  #dropIfSpent(id: string, runs: RunRecord[], since: number): boolean {
    const { text, next, stored = '' } = this.#events.get(id) ?? {};
    const schedule = this.#schedules.get(stored);
    if (!schedule || !text?.startsWith(ONE_OFF) || Number.isFinite(next)) return false;
    if (!schedule.seen || (schedule.changed ?? 0) >= since) return false;
    if (runs.some(({ open, due, finished = due }) => open || Math.max(due, finished) >= since)) return false;
    this.#schedules.set(stored, {
      ...schedule,
      definition: undefined,
      seen: undefined,
      revision: ++this.#revision,
    });
    this.#events.delete(id);
    return this.#runs.delete(id);
  }

  #select(lists: Iterable<RunRecord[]>, wanted: (run: RunRecord) => boolean, limit: number): RunRecord[] {
    const found = [...lists].flatMap((runs) => runs.filter(wanted).slice(-limit));
    return found.sort(newestFirst).slice(0, limit).map(copyOf);
  }
}

const isMissed = (run: RunRecord): boolean => run.outcome === 'missed';
const isOpen = (run: RunRecord): boolean => run.open;
