// A slow reading of the rules for due times: it looks at the zone's clocks once a minute. It takes its offsets
// straight from Intl, and shares no code with src/.

export const MINUTE = 60_000;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

const formats = new Map<string, Intl.DateTimeFormat>();

export function offsetAt(tz: string, time: number): number {
  if (!formats.has(tz)) {
    formats.set(tz, new Intl.DateTimeFormat('en', { timeZone: tz, timeZoneName: 'longOffset' }));
  }
  const [, sign, h = 0, m = 0, s = 0] = /GMT(?:([+-])(\d+):(\d+)(?::(\d+))?)?$/.exec(
    formats.get(tz).format(time),
  );
  return (sign === '-' ? -1 : 1) * (Number(h) * HOUR + Number(m) * MINUTE + Number(s) * 1000);
}

/** The minutes at which the zone's clocks change, found by looking every `stride`. */
export function changesIn(tz: string, from: number, to: number, stride = 64 * DAY): number[] {
  const changes = [];
  for (let time = from, offset = offsetAt(tz, from); time < to; time += stride) {
    let [low, high] = [time, time + stride];
    const later = offsetAt(tz, high);
    if (later === offset) continue;
    while (high - low > MINUTE) {
      const middle = low + Math.floor((high - low) / MINUTE / 2) * MINUTE;
      if (offsetAt(tz, middle) === offset) low = middle;
      else high = middle;
    }
    changes.push(high);
    offset = later;
  }
  return changes;
}

/** One real minute: what the clocks show, whether they have shown it before, and what they just jumped over. */
export interface Minute {
  time: number;
  face: number;
  repeated: boolean;
  skipped: number[];
}

export function minutesOf(tz: string, from: number, to: number): Minute[] {
  const minutes = [];
  let highest = Number.NaN;
  // It starts a day early, to know whether the first minutes are repeats.
  for (let hour = from - DAY; hour <= to; hour += HOUR) {
    const offset = offsetAt(tz, hour);
    const steady = offset === offsetAt(tz, hour + HOUR);
    for (let time = hour; time < hour + HOUR && time <= to; time += MINUTE) {
      const face = time + (steady ? offset : offsetAt(tz, time));
      const skipped = [];
      for (let lost = highest + MINUTE; lost < face; lost += MINUTE) skipped.push(lost);
      const repeated = face <= highest;
      if (!repeated) highest = face;
      if (time >= from) minutes.push({ time, face, repeated, skipped });
    }
  }
  return minutes;
}

/** The faces that a minute answers for. A fixed time is made up for after a gap, and is not repeated. */
function facesOf({ face, repeated, skipped }: Minute, fixed: boolean): number[] {
  if (!fixed) return [face];
  return repeated ? [] : [...skipped, face];
}

function holds(field: string, value: number, min: number, max: number): boolean {
  return field.split(',').some((item) => {
    const [span, step] = item.split('/');
    const [low, high = step ? max : low] =
      span === '*' || span === '?' ? [min, max] : span.split('-').map(Number);
    return value >= low && value <= high && (value - low) % Number(step ?? 1) === 0;
  });
}

/** Whether a date matches the last three of five fields, written in numbers. */
export function matchesDate([days, months, weekdays]: string[], date: Date): boolean {
  const [day, weekday] = [date.getUTCDate(), date.getUTCDay()];
  const month = Array.from({ length: 31 }, (_, index) => new Date(+date + (index + 1 - day) * DAY)).filter(
    (other) => other.getUTCMonth() === date.getUTCMonth(),
  );
  const daysThat = (test) =>
    month.filter((other) => test(other.getUTCDay())).map((other) => other.getUTCDate());
  const workdays = daysThat((other) => other >= 1 && other <= 5);
  const alike = daysThat((other) => other === weekday);
  const byDay = days.split(',').some((item) => {
    if (item === 'L') return day === month.length;
    if (item === 'LW') return day === workdays.at(-1);
    if (!item.endsWith('W')) return holds(item, day, 1, 31);
    const target = Number.parseInt(item, 10);
    const [nearest] = workdays.toSorted((a, b) => Math.abs(a - target) - Math.abs(b - target));
    return target <= month.length && day === nearest;
  });
  const byWeekday = weekdays.split(',').some((item) => {
    if (item[1] === 'L') return Number(item[0]) % 7 === weekday && day === alike.at(-1);
    if (item[1] === '#') return Number(item[0]) % 7 === weekday && day === alike[Number(item[2]) - 1];
    return holds(item, weekday, 0, 7) || (weekday === 0 && holds(item, 7, 0, 7));
  });
  const both = /^[*?]/.test(days) || /^[*?]/.test(weekdays);
  return holds(months, date.getUTCMonth() + 1, 1, 12) && (both ? byDay && byWeekday : byDay || byWeekday);
}

export function cronTimes(expression: string, minutes: Minute[]): number[] {
  const [minute, hour, ...dateFields] = expression.split(' ');
  const fixed = !minute.startsWith('*') && !hour.startsWith('*');
  const known = new Map();
  const remember = (key, find) => known.get(key) ?? known.set(key, find()).get(key);
  const matches = (face: number) => {
    const date = new Date(face);
    return (
      remember(date.getUTCMinutes(), () => holds(minute, date.getUTCMinutes(), 0, 59)) &&
      remember(100 + date.getUTCHours(), () => holds(hour, date.getUTCHours(), 0, 23)) &&
      remember(dateOf(face), () => matchesDate(dateFields, date))
    );
  };
  return minutes.filter((each) => facesOf(each, fixed).some(matches)).map(({ time }) => time);
}

export interface At {
  weekday?: number;
  hour?: number;
  minute?: number;
}

/** `every` with `at`, for a period of whole days or of under a day: the first match a period after the last. */
export function atTimes(period: number, { weekday, hour, minute }: At, minutes: Minute[]): number[] {
  const fixed = hour !== undefined && (minute !== undefined || period >= DAY);
  const matches = (face: number) => {
    const date = new Date(face);
    return (
      (minute ?? date.getUTCMinutes()) === date.getUTCMinutes() &&
      (hour ?? date.getUTCHours()) === date.getUTCHours() &&
      (weekday ?? date.getUTCDay()) === date.getUTCDay()
    );
  };
  const times = [];
  let last = { time: Number.NEGATIVE_INFINITY, face: Number.NEGATIVE_INFINITY };
  for (const each of minutes) {
    const isDue = (face) =>
      (period < DAY ? each.time - last.time : face - last.face) >= period && matches(face);
    const faces = facesOf(each, fixed);
    if (!faces.some(isDue)) continue;
    // A skipped day can put two turns on one moment, which is one run.
    for (const face of faces) if (isDue(face)) last = { time: each.time, face };
    times.push(each.time);
  }
  return times;
}

/** `every` in days without `at`: the first minute, then the same face every so many dates. */
export function dayTimes(days: number, [first, ...rest]: Minute[]): number[] {
  const isDue = (face) => face > first.face && (face - first.face) % (days * DAY) === 0;
  return [first, ...rest.filter((each) => facesOf(each, true).some(isDue))].map(({ time }) => time);
}

export function dateOf(face: number): number {
  return Math.floor(face / DAY) * DAY;
}
