import { UsageError } from '../util/errors.js';
import { redact } from '../util/text.js';

/** A store that cannot be opened. */
export class StoreRefused extends UsageError {
  constructor(store: string, reason: string) {
    super(redact(`Cannot open the store ${store}: ${reason}`), { code: 'STORE_REFUSED' });
  }
}

/** The clock is no longer this process's to run. */
export class LeaseLost extends Error {
  constructor() {
    super('another clock has taken over');
  }
}

/** This process was taken for dead, so its runs are no longer its own. */
export class GivenUpOn extends Error {
  constructor() {
    super('this process was silent for longer than its lease');
  }
}

/** A store that may be back by itself: a server that is down, asleep, full of connections or only a standby. */
export class StoreAway extends StoreRefused {}

/** A failure of a store that is open. A running clock logs the message and goes on; a command ends with `refusal`. */
export class StoreTrouble extends Error {
  constructor(
    message: string,
    readonly refusal: StoreRefused,
  ) {
    super(message);
  }
}

/** The store has refused a write for what is in it, and changed nothing. The same write would fail again. */
export class BadContent extends StoreTrouble {
  constructor(
    message: string,
    refusal: StoreRefused,
    readonly isDuplicateKey: boolean,
  ) {
    super(message, refusal);
  }
}

/** What to tell someone whose command, or whose clock's start, has failed with `error`. */
export function asRefusal(error: unknown): unknown {
  return error instanceof StoreTrouble ? error.refusal : error;
}

/** A write that was told not to wait has met a locked row, and has changed nothing. */
export class RowLocked extends StoreTrouble {}
