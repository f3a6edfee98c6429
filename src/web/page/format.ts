import type { EventRow } from './data.js';

const PARTS: Intl.DateTimeFormatOptions = {
  month: 'short',
  day: 'numeric',
  hour: '2-digit',
  minute: '2-digit',
  second: '2-digit',
  hourCycle: 'h23',
};
const MOMENT = new Intl.DateTimeFormat(undefined, PARTS);
const DISTANT_MOMENT = new Intl.DateTimeFormat(undefined, { ...PARTS, year: 'numeric' });
const WALL = new Intl.DateTimeFormat(undefined, { ...PARTS, year: 'numeric', timeZone: 'UTC' });
/** Further from now than this, a date needs its year. */
const DISTANT = 180 * 86_400_000;

const TIME_OF_DAY = new Intl.DateTimeFormat(undefined, {
  hour: '2-digit',
  minute: '2-digit',
  hourCycle: 'h23',
});

export const ZONE = MOMENT.resolvedOptions().timeZone;

export function moment(time: number): string {
  return (Math.abs(time - Date.now()) > DISTANT ? DISTANT_MOMENT : MOMENT).format(time);
}

/** A time in its own zone and, if the reader's zone shows a different time, in that zone too. */
export function inBothZones({ time, wall, zone = ZONE }: NonNullable<EventRow['once']>): string {
  const isSame = zone === ZONE || WALL.format(wall) === DISTANT_MOMENT.format(time);
  return isSame
    ? `${moment(time)} in ${zone}`
    : `${WALL.format(wall)} in ${zone} (${moment(time)} your time)`;
}

export function timeOfDay(time: number): string {
  return TIME_OF_DAY.format(time);
}

/** How long something took. */
export function length(ms: number): string {
  if (ms < 1000) return `${Math.round(ms)} ms`;
  return ms < 10_000 ? `${Math.round(ms / 100) / 10} s` : span(ms);
}

/** Formats a length of time, to the second at best. */
export function span(ms: number): string {
  const seconds = Math.max(1, Math.round(ms / 1000));
  if (seconds < 90) return `${seconds} s`;
  if (seconds < 90 * 60) return `${Math.round(seconds / 60)} min`;
  return seconds < 36 * 3600 ? `${Math.round(seconds / 3600)} h` : `${Math.round(seconds / 86_400)} days`;
}

export function counted(count: number, noun: string): string {
  return `${count.toLocaleString()} ${noun}${count === 1 ? '' : 's'}`;
}

export function listed(names: string[], others: number, noun = 'other job'): string {
  return names.join(', ') + (others > 0 ? ` and ${counted(others, noun)}` : '');
}

/** Formats a count, with "+" if the counting is not finished. */
export function number({ value, isPartial }: { value: number; isPartial?: boolean }): string {
  return `${value.toLocaleString()}${isPartial ? '+' : ''}`;
}
