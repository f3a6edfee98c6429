import { inWords } from '../english/words.js';
import { formerSchedule } from '../schedule/edits/former-schedule.js';
import { argsText, ORDER_DIGITS, type Outline, type Traits } from '../schedule/outline.js';
import { delayOf } from '../schedule/scheduled-event.js';
import { tagOf } from '../store/ids.js';
import type { EventRecord, ScheduleRecord } from '../store/records.js';
import { followedIn } from '../time/after.js';
import { parseDuration } from '../time/period.js';
import type { Schedule } from '../time/schedule.js';

const MOST_KEPT = 2000;
const NONE: Outline = { folder: '.', defaults: {}, jobs: [], events: [], order: '' };

/** The clock file as its last leader outlined it. */
export class FileOutline {
  readonly jobs: Map<string, Traits>;
  readonly #events: Map<string, Traits>;
  readonly #places = new Map<string, number>();
  readonly #schedules = new Map<string, Schedule>();
  readonly #words = new Map<string, string>();

  constructor(readonly outline = NONE) {
    const { jobs, events, order } = outline;
    this.jobs = new Map(jobs);
    this.#events = new Map(events);
    for (let at = 0; at < order.length; at += ORDER_DIGITS)
      this.#places.set(order.slice(at, at + ORDER_DIGITS), at);
  }

  /** Sorts events into the order of the clock file. */
  sort(events: EventRecord[]): EventRecord[] {
    const placed = events.map((event) => ({
      event,
      at: this.#places.get(event.id.slice(-ORDER_DIGITS)) ?? Number.MAX_SAFE_INTEGER,
    }));
    return placed.sort((a, b) => a.at - b.at).map(({ event }) => event);
  }

  /** An event's traits, and its jitter delay. `schedule` is the stored schedule that it comes from. */
  traitsOf(
    { id, job, stored }: Pick<EventRecord, 'id' | 'job' | 'stored'>,
    schedule?: ScheduleRecord,
  ): Traits & { delay: number } {
    const { defaults } = this.outline;
    const isOfFile = stored === undefined && this.#places.has(id.slice(-ORDER_DIGITS));
    const given = isOfFile ? this.#events.get(tagOf(id)) : this.jobs.get(job);
    const own = JSON.parse(schedule?.definition ?? '{}');
    const jitter =
      own.jitter === undefined ? (given?.jitter ?? defaults.jitter) : parseDuration(own.jitter, 'jitter', 0);
    return {
      hasIf: given?.hasIf,
      delay: delayOf(id, jitter ?? 0),
      queue: own.queue ?? given?.queue ?? defaults.queue,
      args: own.args === undefined ? given?.args : argsText(JSON.stringify(own.args)),
    };
  }

  /** What an event waits for, if that is not a time. */
  awaitedBy(event: EventRecord, now: number): string | undefined {
    const followed = event.kind === 'after' ? followedIn(event.text) : undefined;
    if (followed !== undefined) return `a run of ${followed}`;
    return event.next <= now && this.traitsOf(event).hasIf ? 'its "if" to be true' : undefined;
  }

  /** The schedule of a file's event in words. The words are cached, since a search reads all of them. */
  wordsOf({ text }: EventRecord): string {
    if (!this.#words.has(text)) this.#words.set(text, inWords(text));
    return this.#words.get(text) as string;
  }

  scheduleOf(event: EventRecord): Schedule {
    // The key includes `next`, since a schedule that cannot be parsed here has only its next due time.
    const key = [event.text, event.tz, event.hostZone, event.next].join('\n');
    const schedule = this.#schedules.get(key) ?? formerSchedule(event, this.outline.folder);
    if (this.#schedules.size >= MOST_KEPT) this.#schedules.clear();
    this.#schedules.set(key, schedule);
    return schedule;
  }
}
