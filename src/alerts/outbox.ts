// Delivers alerts. Each receiver gets them in order and at its own pace, so none can hold up another.
import type { Alert } from '../define/alert.js';
import { DAY, MINUTE, roughly, SECOND } from '../time/units.js';
import { messageOf } from '../util/errors.js';
import type { Log } from '../util/log.js';
import { inTime, Undelivered } from '../util/net/post.js';
import type { TimeSource } from '../util/time-source.js';

const LONGEST_BACKOFF = 30 * SECOND;
/** The longest wait after a refusal, which only a person can fix. Services ban clients that keep asking. */
const LONGEST_AFTER_REFUSAL = 15 * MINUTE;
const KEPT_FOR = 7 * DAY;
const MOST_KEPT = 1000;

/** A destination, or the hook. */
export interface Receiver {
  /** Identifies the receiver in the store, which must not hold its URL. */
  key: string;
  name: string;
  spacing: number;
  /** How long one try may take. */
  patience: number;
  take(alert: Alert, signal: AbortSignal): Promise<void>;
}

/** An alert that some receiver still lacks. It is kept in the store as JSON. */
export interface Letter {
  alert: Alert;
  written: number;
  /** The letter's position among the letters that were written together. */
  order: number;
  /** The keys of the receivers that have the alert. Any other receiver, even a new one, still gets it. */
  taken: string[];
  /** The stored schedules that the alert's runs come from, so that an erasure can find the letter. */
  origins?: string[];
}

interface Line {
  isBusy: boolean;
  /** The delivery in progress. */
  trying?: Promise<unknown>;
  failures: number;
  /** Refused letters go last, in case the letter itself is the problem. */
  refused: Map<Letter, number>;
  cancelWait?: () => void;
}

export class Outbox {
  /** The letters that are also in the store, by the id of their alert. */
  readonly #stored = new Map<string, Letter>();
  /** The letters about the store or the clock itself, which are kept only in memory. */
  #loose: Letter[] = [];
  #changed = new Set<string>();
  readonly #lines = new Map<string, Line>();
  #isClosed = false;

  constructor(
    readonly receivers: () => Receiver[],
    readonly time: TimeSource,
    readonly log: Log,
    /** Called when a letter has been delivered, or a delivery has failed. */
    readonly moved: () => void,
  ) {}

  get size(): number {
    return this.#loose.length + [...this.#stored.values()].filter((letter) => !this.#isDone(letter)).length;
  }

  /** Adds letters from the store. A letter that is already here is kept, since it may be more up to date. */
  add(letters: Letter[]): void {
    for (const letter of letters.sort((a, b) => a.written - b.written || a.order - b.order)) {
      if (!this.#stored.has(letter.alert.id)) this.#stored.set(letter.alert.id, letter);
      if (this.#isDone(this.#stored.get(letter.alert.id) as Letter)) this.#changed.add(letter.alert.id);
    }
    this.#dropOldest();
    this.#wake();
  }

  addLoose(alert: Alert): void {
    this.#loose.push({ alert, written: this.time.now(), order: 0, taken: [] });
    this.#loose = this.#loose.slice(-MOST_KEPT);
    this.#wake();
  }

  /** Drops the stored letters, since another clock leads and will deliver them. */
  handOver(): void {
    this.#stored.clear();
    this.#changed.clear();
  }

  /** Calls `write` to record the progress of each letter. A finished letter is given as undefined. */
  async save(write: (letters: Map<string, Letter | undefined>) => Promise<void>): Promise<void> {
    this.#dropOldest();
    const ids = this.#changed;
    this.#changed = new Set();
    const letters = new Map<string, Letter | undefined>();
    for (const id of ids) {
      const letter = this.#stored.get(id);
      letters.set(id, letter && !this.#isDone(letter) ? letter : undefined);
    }
    try {
      await write(letters);
    } catch (error) {
      for (const id of ids) this.#changed.add(id);
      throw error;
    }
    for (const [id, letter] of letters) if (!letter) this.#stored.delete(id);
  }

  /** Waits for the deliveries in progress to receivers whose time limit is over `ms`. */
  async answersSlowerThan(ms: number): Promise<void> {
    const slow = this.receivers().filter(({ patience }) => patience > ms);
    await Promise.all(slow.map(({ key }) => this.#lines.get(key)?.trying));
  }

  close(): void {
    this.#isClosed = true;
    for (const line of this.#lines.values()) line.cancelWait?.();
  }

  #isDone({ taken }: Letter): boolean {
    return this.receivers().every(({ key }) => taken.includes(key));
  }

  #dropOldest(): void {
    for (const [id, { alert, written }] of this.#stored) {
      if (this.#stored.size <= MOST_KEPT && this.time.now() - written < KEPT_FOR) return;
      this.log.write('error', `Gave up on delivering an alert: ${alert.message.split('\n', 1)[0]}`);
      this.#stored.delete(id);
      this.#changed.add(id);
    }
  }

  #wake(): void {
    for (const receiver of this.receivers()) {
      const line = this.#lines.get(receiver.key) ?? { isBusy: false, failures: 0, refused: new Map() };
      this.#lines.set(receiver.key, line);
      if (!line.isBusy) void this.#serve(receiver, line);
    }
  }

  async #serve(receiver: Receiver, line: Line): Promise<void> {
    const owed = [...this.#stored.values(), ...this.#loose].filter(
      ({ taken }) => !taken.includes(receiver.key),
    );
    const turnOf = (letter: Letter) => line.refused.get(letter) ?? 0;
    const [letter] = owed.sort((a, b) => turnOf(a) - turnOf(b) || a.written - b.written);
    line.isBusy = letter !== undefined && !this.#isClosed;
    if (!letter) line.refused.clear();
    if (!letter || this.#isClosed) return;
    const trying = this.#try(receiver, line, letter);
    line.trying = trying;
    const wait = await trying;
    const next = () => void this.#serve(receiver, line);
    if (wait > 0 && !this.#isClosed) line.cancelWait = this.time.after(wait, next, true);
    else next();
    this.moved();
  }

  /** Tries one delivery. Returns how long to wait before the next delivery to this receiver. */
  async #try({ key, name, spacing, patience, take }: Receiver, line: Line, letter: Letter): Promise<number> {
    const { alert } = letter;
    try {
      await inTime(this.time, patience, (signal) => take(alert, signal)).catch((error: unknown) => {
        if (!(error instanceof Undelivered && error.advice.partly)) throw error;
        this.log.write('warn', `An alert did not reach everyone by ${name}: ${error.message}`, {
          alert: alert.id,
        });
      });
    } catch (error) {
      const { retryAfter = 0, refused } = error instanceof Undelivered ? error.advice : {};
      const backoff = Math.min(
        2 ** line.failures++ * SECOND,
        refused ? LONGEST_AFTER_REFUSAL : LONGEST_BACKOFF,
      );
      const wait = Math.max(backoff, Math.min(retryAfter, DAY));
      if (refused) line.refused.set(letter, this.time.elapsed());
      // Only the 1st, 2nd, 4th, 8th… failure in a row is logged.
      if (Number.isInteger(Math.log2(line.failures))) {
        const message = `An alert did not reach ${name}: ${messageOf(error)}. Trying again in ${roughly(wait)}`;
        this.log.write('warn', message, { alert: alert.id });
      }
      return wait;
    }
    if (line.failures > 0) this.log.write('info', `Alerts are reaching ${name} again`);
    line.failures = 0;
    letter.taken.push(key);
    if (this.#stored.has(alert.id)) this.#changed.add(alert.id);
    this.#loose = this.#loose.filter((other) => !this.#isDone(other));
    return spacing;
  }
}
