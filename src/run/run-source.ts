import type { Options, Rules } from '../define/options.js';
import type { Action } from '../define/public-types.js';
import type { Zone } from '../time/zone.js';
import { Guard } from './lock.js';

/** What runs are made of: an event, or a named job that is triggered by hand. */
export interface RunSource {
  readonly id: string;
  readonly job: string;
  readonly stored: string | undefined;
  /** The id that its event would have if it were new, by which another process finds it in its own file. */
  readonly spelledId?: string;
  /** The zone's name, unless it is the host's. */
  readonly tz?: string;
  readonly zone: Zone;
  readonly action: Action;
  /** JSON text. */
  readonly args: string | undefined;
  readonly rules: Rules;
  readonly guard: Guard;
  readonly removed: boolean;
  /** A stored schedule names a job that this file does not have. */
  readonly lacksAction?: boolean;
}

/** The source of a backfill's run. It has a guard of its own, so that no scheduled run is skipped for it. */
export function aside(source: RunSource, guard = new Guard()): RunSource {
  return Object.create(source, { guard: { value: guard } });
}

/** An event or a named job, as the file declares it. */
export interface Callable {
  readonly action: Action;
  readonly options: Options;
}
