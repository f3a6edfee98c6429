// Inside the clock a time is milliseconds since 1970, and a wall time is the same number for a zone's
// clock face read as if it were UTC. DateTimes are made only where a user sees one.

export const SECOND = 1000;
export const MINUTE = 60 * SECOND;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;
export const WEEK = 7 * DAY;

/** The next due time of a schedule that has no more. */
export const NEVER = Number.POSITIVE_INFINITY;

/** Every search ends here. */
export const END_OF_TIME = Date.UTC(10_000, 0, 1);

export function floorTo(time: number, unit: number): number {
  return Math.floor(time / unit) * unit;
}

// Caches the last result, since runs that are due together format the same time in turn.
let lastIso = { time: Number.NaN, text: '' };

/** ISO 8601 in UTC, without the milliseconds when there are none. */
export function iso(time: number): string {
  if (time !== lastIso.time) lastIso = { time, text: new Date(time).toISOString().replace('.000Z', 'Z') };
  return lastIso.text;
}

/** A length of time as a person says it: "12 ms", "1.5 s", "4 min", "3 h", "2 days". */
export function roughly(ms: number): string {
  if (ms < SECOND) return `${Math.round(ms)} ms`;
  if (ms < 10 * SECOND) return `${Math.round(ms / 100) / 10} s`;
  if (ms < 90 * SECOND) return `${Math.round(ms / SECOND)} s`;
  if (ms < 90 * MINUTE) return `${Math.round(ms / MINUTE)} min`;
  if (ms < 36 * HOUR) return `${Math.round(ms / HOUR)} h`;
  return `${Math.round(ms / DAY)} days`;
}
