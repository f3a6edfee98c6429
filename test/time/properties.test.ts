import fc from 'fast-check';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { anchorAfter, backwards, forwards, justBefore } from '../../src/time/schedule.js';
import { parseWhen } from '../../src/time/when.js';
import { zoneNamed } from '../../src/time/zone.js';
import { FailedToParse } from '../../src/util/errors.js';
import {
  atTimes,
  changesIn,
  cronTimes,
  DAY,
  dateOf,
  dayTimes,
  HOUR,
  MINUTE,
  matchesDate,
  minutesOf,
  offsetAt,
} from './oracle.js';

// For a longer search: PROPERTY_RUNS=20000 PROPERTY_SEED=7 npx vitest run test/time --testTimeout 0
const RUNS = {
  numRuns: Number(process.env.PROPERTY_RUNS ?? 250),
  seed: Number(process.env.PROPERTY_SEED ?? 1),
};
const ZONES = Intl.supportedValuesOf('timeZone');

const ODD_CHANGES = [
  ['America/Santiago', '2025-09-07T04:00Z'], // no midnight
  ['America/Santiago', '2025-04-06T03:00Z'], // back across midnight
  ['America/Havana', '2025-11-02T05:00Z'], // midnight twice
  ['America/St_Johns', '2006-10-29T02:31Z'], // from 00:01 back to 23:01
  ['Australia/Lord_Howe', '2025-10-04T15:30Z'], // half an hour
  ['Australia/Lord_Howe', '2025-04-05T15:00Z'],
  ['Antarctica/Troll', '2025-03-30T01:00Z'], // two hours
  ['Antarctica/Troll', '2025-10-26T01:00Z'],
  ['America/Nuuk', '2025-03-30T01:00Z'], // a gap that ends on the next date
  ['America/Nuuk', '2025-10-26T01:00Z'],
  ['Pacific/Apia', '2011-12-30T10:00Z'], // a skipped day
].map(([tz, time]) => ({ tz, change: Date.parse(time) }));

const known = new Map<string, number[]>();

/** From 1973, since when every zone's offset has been whole minutes. */
function changesOf(tz: string): number[] {
  if (!known.has(tz)) known.set(tz, changesIn(tz, Date.UTC(1973, 0), Date.UTC(2040, 0)));
  return known.get(tz);
}

const int = (min: number, max: number) => fc.integer({ min, max });
const anyChange = fc.tuple(fc.constantFrom(...ZONES), fc.nat()).map(([tz, pick]) => {
  const changes = changesOf(tz);
  return { tz, change: changes[pick % changes.length] ?? Date.UTC(2026, 0) };
});

/** A change of the clocks, a start near it or whole days before, and a face near those that it disturbs. */
const scenes = fc
  .tuple(
    fc.oneof(fc.constantFrom(...ODD_CHANGES), anyChange),
    int(0, 4),
    fc.oneof(fc.constant(0), int(-130, 130), int(-720, 720)),
    fc.oneof(fc.constantFrom(-60, -30, 0, 30, 60), int(-130, 130)),
  )
  .map(([{ tz, change }, days, start, aim]) => {
    const face = new Date(change + offsetAt(tz, change - 1) + aim * MINUTE);
    const near = { weekday: face.getUTCDay(), hour: face.getUTCHours(), minute: face.getUTCMinutes() };
    return { tz, change, from: change - days * DAY + start * MINUTE, to: change + 4 * DAY, near };
  });

function field(min: number, max: number, ...more) {
  const span = fc.tuple(int(min, max), int(min, max)).map((ends) => ends.sort((a, b) => a - b).join('-'));
  const stepped = fc
    .tuple(fc.oneof(fc.constant('*'), span, int(min, max)), int(1, max))
    .map((s) => s.join('/'));
  const list = fc.array(fc.oneof(int(min, max), span, stepped, ...more), { minLength: 1, maxLength: 3 });
  return fc.oneof(fc.constant('*'), list.map(String));
}

const dateFields = fc.tuple(
  field(1, 31, fc.constantFrom('L', 'LW', '1W', '15W', '30W', '31W')),
  field(1, 12),
  field(
    0,
    7,
    fc.tuple(int(0, 7), fc.constantFrom('L', '#1', '#3', '#5')).map((parts) => parts.join('')),
  ),
);

const cronCases = fc
  .tuple(scenes, fc.option(field(0, 59), { freq: 2 }), fc.option(field(0, 23), { freq: 2 }), int(0, 2))
  .map(([scene, minute, hour, days]) => {
    const dates = ['* * *', `* * ${scene.near.weekday}`, '*/2 * *'][days];
    const cron = `${minute ?? scene.near.minute} ${hour ?? scene.near.hour} ${dates}`;
    return { scene, when: { cron }, oracle: (minutes) => cronTimes(cron, minutes) };
  });

function atText({ weekday, hour, minute }): string {
  const day = ['sun ', 'mon ', 'tue ', 'wed ', 'thu ', 'fri ', 'sat '][weekday] ?? '';
  return `${day}${hour ?? '**'}:${String(minute ?? '**').padStart(2, '0')}`;
}

const atCases = fc
  .tuple(
    scenes,
    fc.oneof(
      fc.constantFrom(1, 20, 60, 90, 120, 720),
      int(1, 1439),
      int(1, 3).map((days) => days * 1440),
    ),
    fc.constantFrom({}, { weekday: undefined }, { weekday: undefined }),
    fc.constantFrom({}, {}, { hour: undefined }, { minute: undefined }),
  )
  .map(([scene, period, ...open]) => {
    const at = Object.assign({}, scene.near, ...open);
    const when = { every: `${period}m`, at: atText(at) };
    return { scene, when, oracle: (minutes) => atTimes(period * MINUTE, at, minutes) };
  });

const dayCases = fc.tuple(scenes, int(1, 3)).map(([scene, days]) => ({
  scene,
  when: { every: `${days}d` },
  oracle: (minutes) => dayTimes(days, minutes),
}));

/** Periods that are not whole minutes or mix days with hours, which the oracle does not read. */
const otherCases = fc
  .tuple(scenes, fc.constantFrom('50s', '7m1s', '24h', '36h', '1d1h', '1d30m'), fc.boolean())
  .map(([scene, every, hasAt]) => ({
    scene,
    when: { every, at: hasAt ? atText({ ...scene.near, weekday: undefined }) : undefined },
  }));

const allCases = fc.oneof(cronCases, atCases, dayCases, otherCases);

function walk({ scene: { tz, from, to }, when }) {
  const [schedule] = parseWhen({ ...when, tz });
  const times = [];
  for (const due of forwards(schedule, justBefore(schedule, from))) {
    if (due > to) break;
    times.push(due);
  }
  return { schedule, times };
}

const shown = (times: number[]) => times.map((time) => new Date(time).toISOString()).join('\n');

function holdsFor(...parts) {
  fc.assert(fc.property(...parts), RUNS);
}

afterEach(() => vi.unstubAllEnvs());

describe('around changes of the clocks', () => {
  test.each([
    ['cron', cronCases],
    ['at', atCases],
    ['a period in days', dayCases],
  ])('%s gives the times of a minute-by-minute reading', (_, cases) => {
    holdsFor(cases, ({ scene, when, oracle }) => {
      const expected = oracle(minutesOf(scene.tz, scene.from, scene.to));
      expect(shown(walk({ scene, when }).times)).toBe(shown(expected));
    });
  });

  test('due times strictly increase', () => {
    holdsFor(allCases, (each) => walk(each).times.every((due, i, times) => i === 0 || due > times[i - 1]));
  });

  test('a search from any moment, with any earlier anchor, agrees with the sequence', () => {
    holdsFor(allCases, fc.nat(), fc.nat(), fc.nat(), (each, a, b, into) => {
      const { schedule, times } = walk(each);
      fc.pre(times.length > 1);
      const [ran, passed] = [a, b].map((pick) => pick % (times.length - 1)).sort((x, y) => x - y);
      const anchor = times
        .slice(0, ran + 1)
        .reduce((last, due) => anchorAfter(schedule, due, last), undefined);
      const [last, next] = times.slice(passed);
      for (const after of [last, last + (into % (next - last)), next - 1]) {
        expect(shown([schedule.next(after, anchor)])).toBe(shown([next]));
      }
    });
  });

  test('looking back finds the same times as looking forward', () => {
    holdsFor(allCases, fc.nat(2), (each, pick) => {
      const { schedule, times } = walk(each);
      fc.pre(times.length > pick);
      const anchor = times.slice(0, pick).reduce((last, due) => anchorAfter(schedule, due, last), undefined);
      const found = [...backwards(schedule, times[pick], each.scene.to, anchor)];
      expect(shown(found.reverse())).toBe(shown(times.slice(pick)));
    });
  });

  test("the host's zone changes nothing", () => {
    holdsFor(allCases, fc.constantFrom(...ZONES), (each, host) => {
      vi.stubEnv('TZ', 'UTC');
      const { times } = walk(each);
      vi.stubEnv('TZ', host);
      expect(shown(walk(each).times)).toBe(shown(times));
    });
  });

  test("an event with no zone follows the host's as if it were named", () => {
    holdsFor(allCases, ({ scene, when }) => {
      vi.stubEnv('TZ', scene.tz);
      const { times } = walk({ scene: { ...scene, tz: undefined }, when });
      expect(shown(times)).toBe(shown(walk({ scene, when }).times));
    });
  });
});

describe('in every zone', () => {
  const changes = () => [
    ...ODD_CHANGES,
    ...ZONES.flatMap((tz) =>
      changesOf(tz)
        .slice(-2)
        .map((change) => ({ tz, change })),
    ),
  ];

  test('the cached offsets are those of Intl', () => {
    for (const { tz, change } of changes()) {
      for (const time of [change, change - 1, change + 40 * DAY]) {
        expect(zoneNamed(tz).wall(time) - time, `${tz} ${shown([time])}`).toBe(offsetAt(tz, time));
      }
    }
  });

  test('a daily at runs once for each date', () => {
    for (const { tz, change } of changes()) {
      const [before, after] = [offsetAt(tz, change - 1), offsetAt(tz, change)];
      // The middle of what is skipped or repeated, and the minute before it.
      const middle = change + Math.floor((before + after) / 2 / MINUTE) * MINUTE;
      for (const face of [middle, change + Math.min(before, after) - MINUTE]) {
        const at = new Date(face).toISOString().slice(11, 16);
        const scene = { tz, from: face - 2 * DAY - before - HOUR, to: face + 2 * DAY - after + HOUR };
        // A run at the end of a gap stands for the date on which its time was skipped.
        const skipped = face < change + before ? face + DAY : face;
        const dates = walk({ scene, when: { every: '1 day', at } }).times.map((due) =>
          dateOf(due === change && after > before ? skipped : due + offsetAt(tz, due)),
        );
        const expected = [-2, -1, 0, 1, 2].map((days) => dateOf(face) + days * DAY);
        expect(shown(dates), `${at} in ${tz}`).toBe(shown(expected));
      }
    }
  });
});

test('the day fields pick the dates that a day-by-day reading does', () => {
  holdsFor(dateFields, int(0, 50_000), (fields, start) => {
    const days = Array.from({ length: 100 }, (_, index) => (start + index) * DAY);
    const expected = days.filter((day) => matchesDate(fields, new Date(day)));
    const scene = { tz: 'UTC', from: days[0], to: days.at(-1) };
    let times = [];
    try {
      ({ times } = walk({ scene, when: { cron: `0 0 ${fields.join(' ')}` } }));
    } catch (error) {
      if (!(error instanceof FailedToParse && error.message.includes('never comes'))) throw error;
    }
    expect(shown(times)).toBe(shown(expected));
  });
});
