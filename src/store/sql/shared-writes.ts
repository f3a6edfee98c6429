import { systemTime, within } from '../../util/time-source.js';
import type { ScheduleRecord } from '../records.js';
import { BadContent, RowLocked } from '../trouble.js';

/** A write that takes longer than this may be waiting for a row, so others go past it. */
const PATIENCE = 20;
/** A longer list of schedules gains nothing from sharing a write. */
const MOST_SHARED = 100;

interface Call {
  schedules: ScheduleRecord[];
  settle(result: Promise<unknown> | undefined): void;
}

/**
 * Calls of `set` that arrive during a write share the next statement, and its wait for the disk. If that
 * statement fails, or would wait for a row, each call is written alone, so no call suffers for another.
 */
export class SharedWrites {
  #waiting: Call[] = [];
  #latest: Promise<unknown> | undefined;
  #timer: NodeJS.Timeout | undefined;

  constructor(readonly write: (schedules: ScheduleRecord[], isShared: boolean) => Promise<unknown>) {}

  async put(schedules: ScheduleRecord[]): Promise<unknown> {
    if (schedules.length > MOST_SHARED) {
      await this.flush();
      return this.write(schedules, false);
    }
    return new Promise((settle) => {
      this.#waiting.push({ schedules, settle });
      if (!this.#latest) this.#send();
      else this.#timer ??= setTimeout(() => this.#send(), PATIENCE);
    });
  }

  /** Lets the earlier calls be written before some other change, unless they are held up. */
  async flush(): Promise<void> {
    this.#send();
    if (this.#latest) await within(systemTime, PATIENCE, this.#latest);
  }

  #send(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    const calls = this.#waiting.splice(0);
    if (calls.length === 0) return;
    const latest: Promise<unknown> = this.#writeAll(calls).finally(() => {
      if (this.#latest !== latest) return;
      // The callers that were just answered may call again, and those calls can join the waiting ones.
      setImmediate(() => {
        if (this.#latest !== latest) return;
        this.#latest = undefined;
        this.#send();
      });
    });
    this.#latest = latest;
  }

  async #writeAll(calls: Call[]): Promise<void> {
    if (calls.length > 1) {
      const last = new Map(
        calls.flatMap(({ schedules }) => schedules.map((schedule) => [schedule.id, schedule] as const)),
      );
      try {
        await this.write([...last.values()], true);
        for (const { settle } of calls) settle(undefined);
        return;
      } catch (error) {
        // After any other trouble nobody knows what was written, and a second write could undo another process's.
        if (!isUndone(error)) {
          for (const { settle } of calls) settle(Promise.reject(error));
          return;
        }
      }
    }
    const writes = calls.map(({ schedules }) => this.write(schedules, false));
    for (const [index, { settle }] of calls.entries()) settle(writes[index]);
    await Promise.allSettled(writes);
  }
}

function isUndone(error: unknown): boolean {
  return error instanceof BadContent || error instanceof RowLocked;
}
