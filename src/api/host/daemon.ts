import { HOUR } from '../../time/units.js';

/** This process's state as a daemon of `clockwork start`. Each daemon passes `alerted` to its successor. */
export const daemon = {
  isOne: false,
  /** Whether the daemon should restart when it ends. True until someone tells it to stop. */
  isWanted: false,
  alerted: 0,
  /** A clock that keeps crashing gives one alert an hour. */
  mayAlert(): boolean {
    if (!this.isWanted || Date.now() - this.alerted < HOUR) return false;
    this.alerted = Date.now();
    return true;
  },
};
