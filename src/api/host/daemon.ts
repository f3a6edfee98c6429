import { HOUR } from '../../time/units.js';

/** What this process knows of being a daemon that `clockwork start` made. Each hands `alerted` on to the next. */
export const daemon = {
  isOne: false,
  /** Whether it is to start again when it ends, as it is until someone tells it to stop. */
  isWanted: false,
  alerted: 0,
  /** A clock that keeps crashing gives one alert an hour. */
  mayAlert(): boolean {
    if (!this.isWanted || Date.now() - this.alerted < HOUR) return false;
    this.alerted = Date.now();
    return true;
  },
};
