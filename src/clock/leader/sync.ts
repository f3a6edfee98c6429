import { LiveRun } from '../../run/live-run.js';
import { aside } from '../../run/run-source.js';
import type { Runner } from '../../run/runner.js';
import { type Matching, matchEvents } from '../../schedule/edits/matching.js';
import type { EventRegistry } from '../../schedule/event-registry.js';
import type { ScheduledEvent } from '../../schedule/scheduled-event.js';
import type { Scheduler } from '../../schedule/scheduler.js';
import type { Taken } from '../../store/due-index.js';
import { readRequest } from '../../store/ids.js';
import { copyOfEvent, type EventRecord } from '../../store/records.js';
import type { Changes, Store } from '../../store/store.js';
import { SECOND } from '../../time/units.js';
import { quote } from '../../util/text.js';
import type { Recovery } from '../recovery.js';
import type { Journal } from './journal.js';
import type { Shelving } from './pager.js';
import type { Elsewhere } from './remote-runs.js';

export interface SyncParts {
  store: Store;
  registry: EventRegistry;
  runner: Runner;
  journal: Journal;
  recovery: Recovery;
  elsewhere: Elsewhere;
  shelving: Shelving;
  /** None when the clock is only there to serve a `trigger`: it leaves events' state alone. */
  scheduler: Scheduler | undefined;
}

/** Brings what the clock holds in memory into line with its file and its store. */
export class Sync {
  /** Told when everything has been read, and whether the store had any state. */
  onLoaded: (resumed: boolean) => void = () => {};
  /** Renames that came after the store's pauses were read. */
  readonly #renamed = new Map<string, string>();
  #revision = 0;
  /** The revision up to which lifted pauses can go, once every schedule that they held has been read. */
  #unsettled: number | undefined;
  #lastLook = 0;
  #lastTrigger = 0;

  constructor(readonly parts: SyncParts) {}

  /** Reads all that is needed to lead, and opens the journal. Gives the time that it went by. */
  async load(clock: () => number, stillLeading: () => boolean): Promise<number> {
    const { store, registry, runner, journal, recovery, elsewhere, shelving, scheduler } = this.parts;
    const changes = await store.changes(0);
    const open = await elsewhere.openRuns();
    const needed = [...open, ...runner.runs.keys()].flatMap(({ stored }) => stored ?? []);
    const taken = await store.dueIndex.take(
      await shelving.start([...needed, ...targetsOf(changes)], clock()),
    );
    registry.update(taken.schedules, true);
    const records = shelving.isWhole
      ? await store.events()
      : [...(await store.dueIndex.fileEvents()), ...taken.events];
    const matching = await matchEvents(registry, registry.events.values(), records, store, clock());
    const resumed = records.length > 0 || (!shelving.isWhole && (await store.hasAnyJob([])) !== undefined);
    if (!stillLeading()) throw new Error('the lease ran out while the store was being read');

    const now = clock();
    const unsaved = journal.open();
    this.#revision = changes?.revision ?? 0;
    this.#unsettled = undefined;
    scheduler?.reset();
    scheduler?.boot(registry.events.values());
    this.#follow(matching, now, () => this.onLoaded(resumed));
    this.#check(taken, this.#revision);
    elsewhere.holdForLingering();
    recovery.takeUp(open, unsaved, (record) => registry.sourceOf(record));
    recovery.orphans.check(runner.time.now());
    this.#apply(changes, now);
    return now;
  }

  /** Takes in what has changed since the last look. When nothing has, it costs one small query. */
  async poll(clock: () => number): Promise<number> {
    const { store, registry, journal, runner, recovery, elsewhere, shelving } = this.parts;
    const changes = await store.changes(this.#revision);
    if (changes) shelving.heard();
    if (changes || shelving.hasMore || !shelving.isWhole || registry.isBehindFile) {
      // The store must have all that is known of an event before that is forgotten, or read back.
      await journal.flush();
      if (journal.isOpen) shelving.evict(clock());
      const ids = new Set([...(await shelving.next(clock())), ...this.#absent(targetsOf(changes))]);
      await this.#takeIn([...ids], changes?.revision ?? this.#revision, clock);
    }
    if (elsewhere.isWatching || registry.lacksActions) await elsewhere.look(() => journal.isOpen);
    const now = clock();
    if (journal.isOpen) {
      runner.dispatch?.review(runner.away);
      recovery.orphans.check(now);
      this.#apply(changes, now);
    }
    return now;
  }

  /** Makes sure that these are in memory, where they are the ids of stored schedules. */
  async fetch(targets: string[], clock: () => number): Promise<void> {
    await this.parts.journal.flush();
    await this.#takeIn(this.#absent(targets), this.#revision, clock);
  }

  /** Runs a job, or a stored schedule, now. Nothing, if the clock has no action for it. */
  trigger(target: string, now: number, args?: string): LiveRun | undefined {
    const source = this.parts.registry.sourceNamed(target);
    if (!source) return undefined;
    // Due times are whole seconds, so one that is not can never take a scheduled run's id.
    let due = Math.abs(now - this.#lastTrigger) < SECOND ? Math.max(now, this.#lastTrigger + 1) : now;
    if (due % SECOND === 0) due++;
    this.#lastTrigger = due;
    const run = new LiveRun(source, due, { args });
    this.parts.runner.admit(run);
    return run;
  }

  async #backfill(request: string, order: string): Promise<void> {
    const { serveBackfill } = await import('../backfill/serve.js');
    await serveBackfill(request, order, { ...this.parts, time: this.parts.runner.time });
  }

  #absent(targets: string[]): string[] {
    const { registry, shelving } = this.parts;
    return shelving.isWhole && !shelving.hasMore ? [] : targets.filter((id) => !registry.hasStored(id));
  }

  /** Reads these stored schedules, and follows them and the file. `revision` was the store's before they were read. */
  async #takeIn(ids: string[], revision: number, clock: () => number): Promise<void> {
    const { store, registry, journal, scheduler } = this.parts;
    const taken = await store.dueIndex.take(ids);
    if (ids.length > 0 || registry.isBehindFile) {
      const onRecord = taken.events.filter(({ stored }) => !registry.hasStored(stored as string));
      const { added, removed, kept } = registry.update(taken.schedules);
      const records = [...removed.map(recordOf), ...onRecord];
      const matching =
        added.length + records.length > 0 && (await matchEvents(registry, added, records, store, clock()));
      if (!journal.isOpen) return;
      // It may have been set just after the last look, for a time that has passed since.
      const seenAt = Math.max(this.#lastLook + 1, clock() - 2 * SECOND);
      for (const event of added) if (event.schedule.kind === 'cron') event.seenAt = seenAt;
      if (matching) this.#follow(matching, clock());
      scheduler?.edited(kept, registry.events.size);
    }
    this.#check(taken, revision);
  }

  /** Records that these schedules have been seen, in the transaction that records their events. */
  #check({ schedules, unseen: ids }: Taken, revision: number): void {
    const { journal, shelving, scheduler } = this.parts;
    if (!scheduler || !journal.isOpen || (schedules.length === 0 && shelving.isWhole)) return;
    if (ids.length > 0) journal.batch.checked.push({ ids, revision });
    const context = shelving.contextNews();
    if (context !== undefined) journal.batch.context = context;
  }

  /** Has the scheduler, the store and the runs in hand follow the events. `announce` comes before any other line. */
  #follow({ matches, removed, merged, news }: Matching, now: number, announce?: () => void): void {
    const { registry, runner, journal, scheduler } = this.parts;
    for (const run of runner.runs.keys()) {
      const heir = registry.events.get(run.event);
      if (!heir || heir === run.source) continue;
      if (run.asked !== undefined) run.follow(aside(heir, run.source.guard));
      else if (heir.guard.holders === 0) heir.guard = run.source.guard;
      if (heir.guard === run.source.guard) run.follow(heir);
    }
    if (!scheduler) return;
    for (const { id } of removed) journal.batch.removed.push(id);
    for (const rename of news) {
      journal.batch.renames.push(rename);
      this.#renamed.set(rename.former, rename.job);
      scheduler.rename(rename);
    }
    scheduler.add(matches, now, announce);
    for (const record of merged)
      scheduler.merge(record, registry.sourceOf({ ...record, event: record.id }), now);
  }

  #apply(changes: Changes | undefined, now: number): void {
    const { journal, scheduler } = this.parts;
    this.#lastLook = now;
    const pauses = changes?.pauses.map((pause) => ({
      ...pause,
      target: this.#renamed.get(pause.target) ?? pause.target,
    }));
    this.#renamed.clear();
    if (changes && pauses) this.#answer(changes, pauses, now);
    if (!scheduler || this.#unsettled === undefined || this.parts.shelving.hasMore) return;
    journal.batch.seen = this.#unsettled;
    this.#unsettled = undefined;
    scheduler.lifts.clear();
  }

  #answer(changes: Changes, pauses: Changes['pauses'], now: number): void {
    const { registry, journal, shelving, scheduler } = this.parts;
    this.#revision = changes.revision;
    scheduler?.pause(pauses, registry.events.values(), now);
    if (pauses.some(({ resumed }) => resumed !== undefined)) {
      this.#unsettled = changes.revision;
      shelving.lookBack();
    }
    for (const { id: request, target: text } of changes.requests) {
      const [target, args] = readRequest(text);
      if (target === '' && args !== undefined) {
        void this.#backfill(request, args);
        continue;
      }
      const run = this.trigger(target, now, args);
      const error = `The running clock has no action for ${quote(target)}. Restart it if its file has changed.`;
      journal.batch.answers.push(run ? { request, event: run.event, due: run.due } : { request, error });
    }
  }
}

function targetsOf(changes: Changes | undefined): string[] {
  return changes?.requests.map(({ target }) => readRequest(target)[0]) ?? [];
}

/** An event as the store has it, which is on its old schedule while an edit has yet to take effect. */
function recordOf(event: ScheduledEvent): EventRecord {
  const record = copyOfEvent(event);
  if (!event.edit) return record;
  const { job, text, tz, spelling, hostZone } = event.edit.was;
  return { ...record, job, text, tz, spelling, hostZone };
}
