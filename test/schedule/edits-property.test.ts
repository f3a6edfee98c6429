// For a longer search: PROPERTY_RUNS=20000 PROPERTY_SEED=7 npx vitest run test/schedule --testTimeout 0
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { newStore } from '../support/store.js';
import { ticking } from '../support/ticking.js';

const SETTINGS = {
  numRuns: Number(process.env.PROPERTY_RUNS ?? 150),
  seed: Number(process.env.PROPERTY_SEED ?? 12),
};
const [MINUTE, HOUR, DAY] = [60_000, 3_600_000, 86_400_000];
const QUARTER = 15 * MINUTE;
/** The model's zones keep one offset, so that it needs none of the product's code. */
const OFFSETS = {
  UTC: 0,
  'Asia/Tokyo': 9,
  'Asia/Kolkata': 5.5,
  'Pacific/Honolulu': -10,
  'America/Bogota': -5,
};
const CHANGING = ['Europe/Berlin', 'America/New_York', 'Australia/Lord_Howe'];
const START = Date.UTC(2027, 2, 8);

const quarter = fc.constantFrom(0, 15, 30, 45);
const hour = fc.integer({ min: 0, max: 23 });
const scheduleIn = (zones) =>
  fc
    .tuple(
      fc.constantFrom(...zones),
      fc.oneof(
        fc.record({ hours: fc.constantFrom(3, 7, 24, 48, 168) }),
        fc.record({ days: fc.constantFrom(1, 2, 7), hour, minute: quarter }),
        fc.record({ cron: fc.uniqueArray(hour, { minLength: 1, maxLength: 3 }), minute: quarter }),
      ),
    )
    .map(([tz, schedule]) => ({ tz, ...schedule }));
/** Deploys fall on due times, just after them, and between them. */
const span = fc
  .tuple(fc.integer({ min: 0, max: 300 }), fc.constantFrom(0, 0, 20_000, 7 * MINUTE))
  .map(([quarters, rest]) => quarters * QUARTER + rest);
/** A few versions of a file, deployed in any order, which makes rollbacks. Each runs for a while, and is then down. */
const storyIn = (zones) =>
  fc.record({
    versions: fc.array(scheduleIn(zones), { minLength: 1, maxLength: 3 }),
    steps: fc.array(
      fc.record({
        version: fc.nat(2),
        up: span,
        down: fc.oneof(fc.constant(0), span),
        disguised: fc.boolean(),
      }),
      { minLength: 2, maxLength: 6 },
    ),
  });

/** In `disguise` it has another name and, where that changes no due time, its zone is given another way. */
function fileOf({ tz, hours, days, cron, hour, minute }, disguise = false) {
  return (c) => {
    c.configure({ tz: disguise ? 'UTC' : tz, catchUp: 'all', overlap: 'allow', keep: { runs: 10_000 } });
    const [job, options] = disguise ? ['b', { tz, formerly: 'a' }] : ['a', {}];
    if (cron) c.cron(`${minute} ${cron} * * *`, job, options);
    else if (hours) c.every(`${hours}h`, job, options);
    else c.every(`${days} days`, job, { ...options, at: `${hour}:${String(minute).padStart(2, '0')}` });
  };
}

/** Plays a story, and gives each reign of a schedule with every record's due time. */
async function play({ versions, steps }, disguises = false) {
  const store = newStore();
  const clock = ticking(store);
  const reigns = [];
  let now = START;
  for (const { version, up, down, disguised } of steps) {
    const schedule = versions[version % versions.length];
    await clock.start(fileOf(schedule, disguises && disguised), now);
    await clock.until(now + up);
    const isLast = reigns.length === steps.length - 1;
    reigns.push({ schedule, from: now, until: now + up + (isLast ? 0 : down) });
    now += up + down;
  }
  const records = (await store.history.list({ limit: 100_000 })).reverse();
  return { reigns, records, ran: clock.ran.map(({ due }) => due) };
}

function matches({ tz, cron, hour, minute }, time) {
  const wall = new Date(time + OFFSETS[tz] * HOUR);
  return (
    (cron ?? [hour]).includes(wall.getUTCHours()) && wall.getUTCMinutes() === minute && time % MINUTE === 0
  );
}

/** What the rules make due, worked out by looking at every quarter of an hour. */
function model(reigns) {
  const dues = [];
  let last: { due: number; wall?: number } | undefined;
  let was: object | undefined;
  let next = 0;
  const first = (schedule, after) => {
    let time = Math.floor(after / QUARTER) * QUARTER + QUARTER;
    while (!matches(schedule, time)) time += QUARTER;
    return time;
  };
  for (const { schedule, from, until } of reigns) {
    const offset = OFFSETS[schedule.tz] * HOUR;
    const period = schedule.hours ? schedule.hours * HOUR : schedule.days * DAY;
    const wallBefore = from + OFFSETS[(was ?? schedule).tz] * HOUR;
    const spent = dues.at(-1)?.due ?? 0;
    const atOnce = from > spent ? from : from + 1000;
    const take = (due, outcome) => {
      if (outcome) dues.push({ due, outcome });
      last = { due, wall: schedule.hours ? undefined : due + offset };
      next = schedule.cron
        ? first(schedule, due)
        : schedule.hours
          ? due + period
          : first(schedule, Math.floor((due + offset + period) / DAY) * DAY - offset - 1);
    };
    if (JSON.stringify(schedule) === JSON.stringify(was)) {
      // Only a restart.
    } else if (schedule.hours) {
      next = Math.max(last ? last.due + period : 0, atOnce);
    } else if (schedule.cron || !last) {
      const isJumped = was && first(schedule, Math.max(wallBefore, last?.wall ?? 0) - offset) <= from;
      const start = last ? from : (schedule.cron ? from : Math.floor(from / MINUTE) * MINUTE) - 1;
      next =
        isJumped && from + offset > wallBefore
          ? atOnce
          : first(schedule, Math.max(start, (last?.wall ?? 0) - offset));
    } else {
      const origin = last.wall === undefined ? last.due : last.wall - offset;
      const later = first(schedule, origin + period - 1);
      next =
        later - DAY > origin && origin + period - (later - DAY) < later - (origin + period)
          ? later - DAY
          : later;
      const gone = Math.max(Math.floor(from / MINUTE) * MINUTE - 1, spent);
      if (next <= gone && next + offset > wallBefore) next = next > spent ? next : atOnce;
      else while (next <= gone) take(next, next > spent ? 'skipped' : undefined);
    }
    while (next <= until) take(next, 'succeeded');
    was = schedule;
  }
  return dues;
}

test('every due time of the schedule in force has a run or a record, and nothing else has', async () => {
  await fc.assert(
    fc.asyncProperty(storyIn(Object.keys(OFFSETS)), async (story) => {
      const { reigns, records, ran } = await play(story);
      const dues = model(reigns);
      expect(ran.toSorted()).toEqual(
        dues.filter(({ outcome }) => outcome === 'succeeded').map(({ due }) => due),
      );
      const skips = records.filter(({ outcome }) => outcome === 'skipped');
      const isCovered = ({ due }) => skips.some((skip) => due >= skip.due && due <= (skip.until ?? skip.due));
      expect(dues.filter(({ outcome }) => outcome === 'skipped').filter((due) => !isCovered(due))).toEqual(
        [],
      );
      expect(skips.filter((skip) => !dues.some(({ due }) => due === skip.due))).toEqual([]);
    }),
    SETTINGS,
  );
});

test('where the clocks change too, no instant is due twice, and an edit that moves no due time changes nothing', async () => {
  await fc.assert(
    fc.asyncProperty(storyIn([...CHANGING, 'UTC', 'Asia/Tokyo']), async (story) => {
      const [plain, disguised] = [await play(story), await play(story, true)];
      expect(plain.ran).toEqual([...new Set(plain.ran)]);
      const overlapping = plain.records.filter(
        (record, index) =>
          index > 0 && record.due <= (plain.records[index - 1].until ?? plain.records[index - 1].due),
      );
      expect(overlapping).toEqual([]);
      const brief = ({ due, until, outcome }) => [due, until, outcome];
      expect(disguised.records.map(brief)).toEqual(plain.records.map(brief));
    }),
    SETTINGS,
  );
});
