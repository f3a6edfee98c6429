import type { Options, Rules } from '../define/options.js';
import type { Action, Event } from '../define/public-types.js';
import type { Zone } from '../time/zone.js';

/** The source of runs: an event, or a named job that is triggered by hand. */
export interface RunSource {
  readonly id: string;
  readonly job: string;
  readonly stored: string | undefined;
  /** The id that its event would have if it were new, by which another process finds it in its own file. */
  readonly spelledId?: string;
  /** The zone's name, unless it is the host's. */
  readonly tz?: string | undefined;
  readonly declared?: Event;
  readonly zone: Zone;
  readonly action: Action;
  /** JSON text. */
  readonly args: string | undefined;
  readonly rules: Rules;
  /** Runs with the same key here do not overlap. */
  readonly lock: string;
  readonly removed: boolean;
  /** The version of its stored schedule. */
  readonly version?: number | undefined;
  readonly born?: number | undefined;
  /** For a stored schedule's source: the present name of a job that may have been renamed. */
  nameOf?(job: string): string;
  /** Its share of its jitter. */
  readonly delay?: number;
  /** The time of a stored one-off. */
  readonly onceAt?: number | undefined;
  /** The instant that the one-off was set for, if a little before `onceAt`. Its run may be due at either. */
  readonly moment?: number | undefined;
  /** Which of its job's events it is, if they do not all call the same function. */
  readonly rivals?: Rivals | undefined;
  /** A stored schedule names a job that this file does not have. */
  readonly lacksAction?: boolean;
}

/** An event or a named job, as the file declares it. */
export interface Callable {
  readonly action: Action;
  readonly options: Options;
}

/** The events of a name that has several functions, where the name alone cannot say which to call. */
export interface Rivals {
  /** How many of the events also have this very schedule, and are told apart only by their order. */
  twins: number;
}
