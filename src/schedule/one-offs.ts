// Stored one-offs need no cursor. Each has an entry in the due index until its time. After that, its run shows that it was due.

import type { Declarations } from '../define/declarations.js';
import type { DeclaredEvent } from '../define/declared-event.js';
import type { Admission } from '../run/admission.js';
import { LiveRun } from '../run/live-run.js';
import { oneOffId } from '../store/ids.js';
import type { Batch } from '../store/lease.js';
import type { EventRecord } from '../store/records.js';
import { isOpen, type RunRecord, wasReplaced } from '../store/runs/run.js';
import { MINUTE, NEVER } from '../time/units.js';
import type { Agenda } from './agenda.js';
import { goneSource } from './eventless-sources.js';
import { StoredSource } from './stored-source.js';

/** Args of this many characters take as much memory as a one-off with none. */
const CHARACTERS_PER_WEIGHT = 200;

export class OneOff extends StoredSource {
  /** For the agenda. */
  wake: number | undefined;
  readonly order = 0;
  /** Its entry in the due index, once it has one. */
  record: EventRecord | undefined;

  /** `was` is the entry that its schedule has now. */
  static of(declared: DeclaredEvent, declarations: Declarations, was?: EventRecord): OneOff {
    const { job, origin } = declared;
    const id = was?.job === job ? was.id : oneOffId(declarations.config.name, job, origin?.stored as string);
    return new OneOff(id, declared, declarations);
  }

  /** A one-off set for now need not wait for the whole second, and a second `set` in that second is another run. */
  get due(): number {
    const { moment, onceAt = NEVER, changed = 0 } = this;
    return moment !== undefined && !this.rules.jitter && moment <= changed && changed < onceAt
      ? moment
      : onceAt;
  }

  /** The due times that its run may be on record with. */
  get range(): [from: number, to: number] {
    const { onceAt = NEVER, moment = onceAt } = this;
    return onceAt === NEVER ? [0, 0] : [Math.min(moment, onceAt), onceAt];
  }

  get weight(): number {
    return 1 + Math.floor((this.args?.length ?? 0) / CHARACTERS_PER_WEIGHT);
  }

  /** Whether one of its schedule's `runs` is for this very time. A schedule that was removed and set for another job is new. */
  hasRun(runs: RunRecord[]): boolean {
    const isOwn = (run: RunRecord) =>
      isOpen(run) || this.nameOf(run.job) === this.job || run.born === this.born;
    const isAtTime = ({ due }: RunRecord) => due === this.onceAt || due === this.moment;
    return runs.some((run) => isAtTime(run) && run.kind !== 'trigger' && !wasReplaced(run) && isOwn(run));
  }

  /** Its event, which is next due at `next`. */
  event(next = this.onceAt ?? NEVER): EventRecord {
    const { id, job, tz, stored, version, born } = this;
    return {
      id,
      job,
      text: this.declared.text,
      kind: 'once',
      tz,
      stored,
      version,
      born,
      next,
      through: 0,
      since: 0,
    };
  }
}

export interface OneOffsParts {
  admission: Admission;
  journal: { readonly batch: Batch };
  agenda: Pick<Agenda<OneOff>, 'put'>;
  declarations: Declarations;
  /** How much weight may be in memory before its time. */
  mostAhead: number;
  isPaused(oneOff: OneOff): boolean;
}

/** The one-offs that a leader has in memory: those that are due soon. */
export class OneOffs {
  /** The earliest due time of the one-offs that were evicted for lack of room, since this was last reset. */
  leftOut = NEVER;
  readonly #soon = new Map<string, OneOff>();
  /** The one-offs read since the last write. One that is due by the next write never needs an entry. */
  #unwritten: OneOff[] = [];
  #weight = 0;

  constructor(readonly parts: OneOffsParts) {}

  get size(): number {
    return this.#soon.size;
  }

  get isFull(): boolean {
    return this.#weight >= this.parts.mostAhead;
  }

  has(id: string): boolean {
    return this.#soon.has(id);
  }

  /** Applies a reading of schedule `id`. `was` is its old entry, and `oneOff` is set if it is still to run. */
  follow(
    id: string,
    oneOff: OneOff | undefined,
    was: EventRecord | undefined,
    changed: number,
    replacedBy?: OneOff,
  ): void {
    const { admission, journal, agenda, declarations } = this.parts;
    this.#forget(this.#soon.get(id));
    if (
      was &&
      was.next <= changed &&
      was.next !== replacedBy?.onceAt &&
      was.version !== replacedBy?.version
    ) {
      // The old time had come, so it gets a run. Admission records that run as skipped, with the reason.
      const source =
        replacedBy ?? goneSource({ id: was.id, job: was.job, stored: id, lock: id }, declarations);
      admission.admit(new LiveRun(source, was.next, { event: was.id, job: was.job, kind: 'one-off' }));
    }
    if (was && was.id !== oneOff?.id) journal.batch.removed.push(was);
    if (!oneOff) return;
    if (was?.id === oneOff.id) oneOff.record = was;
    this.#unwritten.push(oneOff);
    this.#soon.set(id, oneOff);
    this.#weight += oneOff.weight;
    agenda.put(oneOff, oneOff.due + oneOff.delay);
  }

  /** Makes a one-off's run. A one-off set for a past time is late only from the `set`, and a paused one is never late. */
  fire(oneOff: OneOff, now: number): LiveRun {
    const { admission, journal, isPaused } = this.parts;
    const { due, delay, changed = 0, rules, record } = oneOff;
    this.#forget(oneOff, false);
    if (record) journal.batch.removed.push(record);
    const run = new LiveRun(oneOff, due, { kind: 'one-off', backlog: true, pausable: true, ofOneOff: true });
    const late = now - Math.max(due + delay, changed);
    const isMissed =
      (late > rules.catchUpWithin || (rules.catchUp === 'skip' && late >= MINUTE)) && !isPaused(oneOff);
    if (isMissed) admission.record(run.close('missed', 'the clock was not running, or was held up'));
    else admission.admit(run);
    return run;
  }

  /** Adds to the next write the entry of each one-off that has been read and is still to run. */
  write(): void {
    for (const oneOff of this.#unwritten.splice(0)) {
      const { record, onceAt, version, stored } = oneOff;
      if (this.#soon.get(stored) !== oneOff || (record?.next === onceAt && record?.version === version))
        continue;
      oneOff.record = oneOff.event();
      this.parts.journal.batch.events.push(oneOff.record);
    }
  }

  /** Evicts the one-offs among `ids` that are due after `later`, and while memory is full, any not yet due. */
  evict(ids: Iterable<string> | undefined, later: number, now: number): void {
    for (const id of ids ?? this.#soon.keys()) {
      const oneOff = this.#soon.get(id);
      if (!oneOff?.record || oneOff.due <= (this.isFull ? now : later)) continue;
      if (oneOff.due <= later) this.leftOut = Math.min(this.leftOut, oneOff.due);
      this.#forget(oneOff);
    }
  }

  #forget(oneOff: OneOff | undefined, isOffAgenda = true): void {
    if (!oneOff) return;
    this.#soon.delete(oneOff.stored);
    this.#weight -= oneOff.weight;
    if (isOffAgenda) oneOff.wake = undefined;
  }
}
