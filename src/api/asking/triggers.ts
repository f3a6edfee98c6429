// A trigger is a pending run that the caller inserts. One loop writes and watches the runs of all waiting calls.

import type { Declarations } from '../../define/declarations.js';
import type { RunSource } from '../../run/run-source.js';
import { standingOf } from '../../schedule/next-due.js';
import { FileOutline } from '../../status/file-outline.js';
import { nameInStore } from '../../status/former-names.js';
import { looseId, oneOffId } from '../../store/ids.js';
import { isStayingClock, processOf } from '../../store/register.js';
import { isOpen, JUST_ASKED, keyOf, type RunRecord } from '../../store/runs/run.js';
import type { Store } from '../../store/store.js';
import { NEVER, SECOND } from '../../time/units.js';
import { chunks } from '../../util/collections/queue.js';
import { UsageError } from '../../util/errors.js';
import { Loop } from '../../util/loop.js';
import { quote } from '../../util/text.js';
import { systemTime, type TimeSource } from '../../util/time-source.js';
import { retryOne } from './retries.js';

const POLL = 50;
/** Caps the size of one write, since each run may have 64 KB of args. */
const MOST_AT_ONCE = 1000;
/** How long a clock that has just taken the lease is given to record its events. */
const TO_START = 2 * SECOND;
const WITHDRAWN = 'whoever triggered it withdrew it';

export interface Asking {
  args?: string | undefined;
  /** The clock file, if it is loaded. It knows each job's former names. */
  declarations?: Declarations | undefined;
  /** Finds a job's source, for a command that leads by itself and so has not recorded its events. */
  sourceNamed?: ((job: string) => RunSource | undefined) | undefined;
  /** After this many ms, the call returns the run even if it has not ended. */
  patience?: number;
  /** Withdraws the run if it has not begun. The call then returns the run's current record. */
  signal?: AbortSignal;
}

type Target = Pick<RunRecord, 'event' | 'job' | 'stored' | 'born'>;

interface Call extends Asking {
  name: string;
  askedAt: number;
  run?: RunRecord;
  settle(result: RunRecord | Error | undefined): void;
}

const ofStore = new WeakMap<Store, Triggers>();

/** Has the leader run a job, a stored schedule or an event now, and waits for the run to end. Undefined if there is no leader. */
export function requestRun(store: Store, name: string, asking: Asking = {}): Promise<RunRecord | undefined> {
  const triggers = ofStore.get(store) ?? new Triggers(store, systemTime);
  ofStore.set(store, triggers);
  return triggers.ask(name, asking);
}

export class Triggers {
  readonly #loop: Loop;
  readonly #calls = new Set<Call>();
  /** The due time of each event's latest trigger, while that is not in the past. */
  readonly #latest = new Map<string, number>();

  constructor(
    readonly store: Store,
    readonly time: TimeSource,
  ) {
    this.#loop = new Loop(time, () => this.#turn());
  }

  ask(name: string, asking: Asking): Promise<RunRecord | undefined> {
    return new Promise((resolve, reject) => {
      const settle: Call['settle'] = (result) => {
        this.#calls.delete(call);
        return result instanceof Error ? reject(result) : resolve(result);
      };
      const call = { ...asking, name, askedAt: this.time.elapsed(), settle };
      if (this.#calls.add(call).size === 1) this.#loop.wake();
    });
  }

  async #turn(): Promise<number> {
    const began = this.time.elapsed();
    for (const [isSent, step] of [
      [false, this.#send],
      [true, this.#look],
    ] as const)
      for (const calls of chunks(
        [...this.#calls].filter(({ run }) => (run !== undefined) === isSent),
        MOST_AT_ONCE,
      ))
        await step
          .call(this, calls)
          .catch((error: Error) => calls.forEach((call) => void call.settle(error)));
    return this.#calls.size === 0 ? NEVER : Math.max(POLL, 2 * (this.time.elapsed() - began));
  }

  async #send(calls: Call[]): Promise<void> {
    const { store, time } = this;
    if (!(await store.holder())) return calls.forEach((call) => void call.settle(undefined));
    await store.pauses.refuseIfHeld();
    const targets = new Map<string, Target | undefined>();
    const asked = new Map<RunRecord, Call>();
    for (const [event, due] of this.#latest) if (due < time.now()) this.#latest.delete(event);
    for (const call of calls) {
      const { name, args, askedAt, signal } = call;
      if (!targets.has(name)) targets.set(name, await targetOf(store, call, time.now()));
      const target = targets.get(name);
      if (signal?.aborted) call.settle(new Error(`${quote(name)} was withdrawn, and will not run.`));
      else if (target) call.run = args === undefined ? await this.#retryIfFailed(target) : undefined;
      else if (time.elapsed() - askedAt >= TO_START || (await store.events.outline()) !== undefined)
        call.settle(
          new UsageError(
            `The running clock has no action for ${quote(name)}. Restart it if its file has changed.`,
          ),
        );
      if (!target || call.run || signal?.aborted) continue;
      // A trigger with its own args is different work from the run that is going, so it waits its turn.
      const own = {
        kind: 'trigger',
        args,
        backlog: args !== undefined,
        due: this.#nextDue(target.event),
      } as const;
      asked.set({ ...target, ...own, ...JUST_ASKED }, call);
    }
    for (const run of asked.size > 0 ? await store.runs.ask([...asked.keys()]) : []) {
      (asked.get(run) as Call).run = run;
      asked.delete(run);
    }
    // Another process has used those due times, so the next turn continues after the event's newest run.
    for (const event of new Set(Array.from(asked.keys(), ({ event }) => event))) {
      const [newest] = await store.history.list({ event, limit: 1 });
      this.#latest.set(event, Math.max(newest?.due ?? 0, this.#latest.get(event) ?? 0));
    }
  }

  /** Triggering a failed one-off retries its run, so that a success resolves the failure. */
  async #retryIfFailed({ stored }: Target): Promise<RunRecord | undefined> {
    const recent =
      stored === undefined ? [] : await this.store.history.list({ stored, failed: true, limit: 10 });
    const failed = recent.find(({ kind, state }) => kind === 'one-off' && state === 'failed');
    return (
      failed &&
      retryOne(this.store, failed, false, this.time.now()).then(
        ({ run }) => run,
        () => undefined,
      )
    );
  }

  /** A run is known by its event and its due time, so each trigger needs a millisecond of its own. Scheduled runs have the whole seconds. */
  #nextDue(event: string): number {
    let due = Math.max(this.time.now(), (this.#latest.get(event) ?? 0) + 1);
    if (due % SECOND === 0) due++;
    this.#latest.set(event, due);
    return due;
  }

  async #look(calls: Call[]): Promise<void> {
    const { store, time } = this;
    // Checked before the runs, so that a clock that finishes a run and then stops is not mistaken for dead.
    const held = await store.holder();
    const living = held ? [] : await store.register.living();
    const withdrawn = calls.flatMap(({ run, signal }) => (signal?.aborted ? (run as RunRecord) : []));
    await store.runs.skip(
      withdrawn.filter(({ kind }) => kind === 'trigger'),
      WITHDRAWN,
    );
    await store.runs.takeBack(withdrawn.filter(({ kind }) => kind !== 'trigger'));
    const runs = new Map(
      (await store.runs.find(calls.map(({ run }) => run as RunRecord))).map((run) => [keyOf(run), run]),
    );
    for (const call of calls) {
      const { name, askedAt, patience = NEVER, signal } = call;
      const run = runs.get(keyOf(call.run as RunRecord));
      // A clock that is stopping finishes its own runs, and a standby is about to take over the rest.
      const isServed =
        held ||
        living.some(
          (peer) => isStayingClock(peer) || (run?.state === 'running' && peer.id === processOf(run)),
        );
      if (run && (!isOpen(run) || signal?.aborted || time.elapsed() - askedAt > patience)) call.settle(run);
      else if (!run || !isServed)
        call.settle(new Error(`The clock stopped before ${quote(name)} had ended. See its history.`));
    }
  }
}

/** Resolves a name to a job of the file, a stored schedule or an event. Prefers a job's busy event, to share its lock. */
async function targetOf(
  store: Store,
  { name: given, declarations, sourceNamed }: Call,
  now: number,
): Promise<Target | undefined> {
  const { clock } = store.db;
  const job = await nameInStore(store, given, declarations);
  const source = sourceNamed?.(job);
  if (source) return { event: source.id, job: source.job };
  const text = await store.events.outline();
  const outline = new FileOutline(text ? JSON.parse(text) : undefined);
  const events = sourceNamed ? [] : outline.sort(await store.events.ofFile({ job }));
  const open = events.length > 1 ? await store.history.list({ job, state: 'running', limit: 100 }) : [];
  const event = events.find(({ id }) => open.some((run) => run.event === id)) ?? events[0];
  if (event) return { event: event.id, job };
  if (outline.jobs.has(job) && !sourceNamed) return { event: looseId(clock, job), job };
  const byId = await store.events.find(job);
  const [schedule] = await store.schedules.list({ id: byId?.stored ?? job });
  if (!schedule) return byId && { event: byId.id, job: byId.job };
  const [[own = byId] = []] = byId ? [] : await standingOf([schedule], store, now);
  return {
    event: own?.id ?? oneOffId(clock, schedule.job, schedule.id),
    job: own?.job ?? schedule.job,
    stored: schedule.id,
    born: schedule.born,
  };
}
