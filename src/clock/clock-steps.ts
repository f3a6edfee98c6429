import { LONG_STEP } from '../schedule/cursor.js';
import { SECOND } from '../time/units.js';
import type { Log } from '../util/log.js';
import type { TimeSource } from '../util/time-source.js';
import { STUCK } from './health.js';
import * as say from './wording.js';

const SMALLEST_STEP = 2 * SECOND;

/** Notices that the machine's clock was set, or that this process was held up, between one look and the next. */
export class ClockSteps {
  #last: { now: number; elapsed: number } | undefined;

  constructor(
    readonly time: TimeSource,
    readonly log: Log,
  ) {}

  /** A delay that is `explained`, such as by a store that did not answer, is not told of. */
  look(explained: boolean): void {
    const reading = { now: this.time.now(), elapsed: this.time.elapsed() };
    const last = this.#last ?? reading;
    this.#last = reading;
    const passed = reading.elapsed - last.elapsed;
    const step = reading.now - last.now - passed;
    if (step > SMALLEST_STEP) say.jumpedForward(this.log, step);
    else if (step < -SMALLEST_STEP) say.setBack(this.log, -step, -step < LONG_STEP);
    else if (passed > STUCK && !explained) say.heldUp(this.log, passed);
  }
}
