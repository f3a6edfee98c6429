// The types of the globals that the binary gives a clock file.
import type * as Clockwork from './index.js';

declare global {
  /** Adds an event that is due every period. */
  var every: typeof Clockwork.every;
  /** Adds an event that is due when a cron expression matches. */
  var cron: typeof Clockwork.cron;
  /** Adds an event that is due at each time of a recurrence rule. */
  var rrule: typeof Clockwork.rrule;
  /** Adds an event that is due once. */
  var at: typeof Clockwork.at;
  /** Sets the default action, for later events that have no action of their own. */
  var handler: typeof Clockwork.handler;
  /** Names an action, for later events, stored schedules and `trigger`. */
  var job: typeof Clockwork.job;
  /** Changes the settings, for the whole file. */
  var configure: typeof Clockwork.configure;
  /** Adds a hook. */
  var on: typeof Clockwork.on;
  /** Wraps every attempt. */
  var around: typeof Clockwork.around;
  /** A period of seconds. */
  var seconds: typeof Clockwork.seconds;
  /** A period of minutes. */
  var minutes: typeof Clockwork.minutes;
  /** A period of hours. */
  var hours: typeof Clockwork.hours;
  /** A period of calendar days. */
  var days: typeof Clockwork.days;
  /** A period of calendar weeks. */
  var weeks: typeof Clockwork.weeks;
  /** A period of calendar months. */
  var months: typeof Clockwork.months;
  /** A period of calendar years. */
  var years: typeof Clockwork.years;
  /** An action that runs a command. */
  var shell: typeof Clockwork.shell;
  /** An action that runs a file in its own Node process. */
  var script: typeof Clockwork.script;
}
