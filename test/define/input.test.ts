// What can be read in two ways, or would be changed on its way to the store, is refused. What has one reading is read.
import { join } from 'node:path';
import { DateTime } from 'luxon';
import { RRuleTemporal } from 'rrule-temporal';
import { describe, expect, onTestFinished, test } from 'vitest';
import { refuseRounding } from '../../src/define/args.js';
import { Declarations } from '../../src/define/declarations.js';
import { eventsOf } from '../../src/define/stored-schedule.js';
import { Clock, connect, RetryAfter, upcoming } from '../../src/index.js';
import { simulateClock } from '../../src/testing.js';
import { clockwork, folder, report } from '../support/process.js';

const DAY = 86_400_000;
const QUIET = { info() {}, warn() {}, error() {} };
const nothing = () => {};
const refusal = (field, text) => ({ field, message: expect.stringContaining(text) });
const refused = (text) => ({ status: 2, stderr: expect.stringContaining(text) });

function application(settings = {}) {
  const clock = new Clock({ tz: 'Asia/Tokyo', ...settings });
  clock.job('a', nothing);
  return simulateClock(clock, { from: '2030-01-01T00:00:00Z' });
}

test("a filter that is undefined does not match every customer's schedules", async () => {
  const { schedules } = (await application()).client;
  await schedules.set({ id: 'ada:1', job: 'a', in: '1h' });
  for (const [field, call] of [
    ['prefix', () => schedules.removeAll({ job: 'a', prefix: undefined })],
    ['job', () => schedules.removeAll({ job: undefined, prefix: 'ada:' })],
    ['prefix', () => schedules.list({ prefix: undefined })],
  ])
    await expect(call()).rejects.toMatchObject(refusal(field, 'is undefined'));
  expect(await schedules.list({ after: undefined })).toHaveLength(1);
});

describe("a stored one-off's time", () => {
  test('is refused if it is older than keep, unless the schedule has it already', async () => {
    const { client, pass } = await application();
    const set = (at, args?) => client.schedules.set({ id: 'x', job: 'a', at, args });
    await expect(set(new Date(null))).rejects.toMatchObject(refusal('at', 'over 30 days ago'));
    await set('2029-12-03T00:00Z');
    expect(await pass('3 days')).toHaveLength(1);
    await set('2029-12-03T09:00+09:00', 'other args');
    expect(await pass('60 days')).toEqual([]);
    await client.schedules.remove('x');
    await expect(set('2029-12-03T00:00Z')).rejects.toMatchObject({ field: 'at' });
  });

  test.each([
    ['1 day', 2, 0],
    ['365 days', 60, 1],
  ])("goes by the clock's keep of %s", async (keep, days, count) => {
    const store = join(folder(), 'clock.db');
    const client = await connect(store, { create: true });
    onTestFinished(client.close);
    const clock = new Clock({ store, logger: QUIET, keep: { for: keep } });
    await clock.tick();
    await clock.stop();
    await client.schedules.set({ id: 'x', job: 'a', at: new Date(Date.now() - days * DAY) }).catch(nothing);
    expect(await client.schedules.list()).toHaveLength(count);
  });

  test.each(['2030-06-01T09:00', '2030-06-01', '1 June 2030 9am'])('%s needs a zone', async (at) => {
    const { schedules } = (await application()).client;
    await expect(schedules.set({ id: 'x', job: 'a', at })).rejects.toMatchObject(
      refusal('tz', 'has no zone'),
    );
    await schedules.set({ id: 'x', job: 'a', at, tz: 'UTC' });
    expect((await schedules.get('x')).next).toMatch(/^2030-06-01T0[09]:00/);
  });

  test('keeps the zone in which it was typed, and a command refuses what would not run as meant', async () => {
    const dir = folder({ 'clock.mjs': `job('a', () => {});` });
    const add = ['schedule', 'add', 'clock.mjs', 'a'];
    expect(
      await report(dir, [...add, '--at=2099-06-01 09:00'], { env: { TZ: 'America/Lima' } }),
    ).toMatchObject({
      tz: 'America/Lima',
    });
    for (const [flags, text] of [
      [['--at=2001-01-01'], 'over 30 days ago'],
      [['--every=1d', '--end-at=2001-01-01'], 'no time to come'],
      [['--in=1h', '--args={"order":1234567890123456789}'], 'of "order" would be rounded'],
    ])
      expect(await clockwork(dir, [...add, ...flags]).ended).toMatchObject(refused(text));
    expect(await report(dir, ['schedule', 'list'])).toHaveLength(1);
  });
});

describe('args', () => {
  test.each([
    [{ total: Number.NaN }, 'args.total is NaN'],
    [{ lines: [1, { price: 1 / 0 }] }, 'args.lines[1].price is Infinity'],
    [{ since: new Date('never') }, 'args.since is an invalid date'],
    [{ since: DateTime.fromISO('never') }, 'args.since is an invalid date'],
    [{ user: Promise.resolve(1) }, 'args.user is an object of the class Promise'],
    [new TypeError('no'), 'args is an object of the class TypeError'],
    [{ ids: [1, undefined] }, 'args.ids[1] is undefined'],
    [{ id: 1n }, 'args.id is 1n'],
    [{ match: /a/ }, 'args.match is an object of the class RegExp'],
  ])('that JSON would change are refused: %#', async (args, text) => {
    const { client } = await application();
    await expect(client.schedules.set({ id: 'x', job: 'a', in: '1h', args })).rejects.toMatchObject(
      refusal('args', text),
    );
    await expect(client.trigger('a', { args })).rejects.toThrow(text);
    expect(() => new Clock().every('1h', { args }, nothing)).toThrow(text);
  });

  test('may hold a date, an instance of a class, and a field that is undefined', async () => {
    const { schedules } = (await application()).client;
    const owner = new (class {
      id = 1;
    })();
    await schedules.set({
      id: 'x',
      job: 'a',
      in: '1h',
      args: { at: new Date(0), owner, a: undefined, b: null },
    });
    expect((await schedules.get('x')).args).toEqual({
      at: '1970-01-01T00:00:00.000Z',
      owner: { id: 1 },
      b: null,
    });
  });

  test('in text are refused only for a whole number that would be rounded', () => {
    expect(() => refuseRounding('[9007199254740993]')).toThrow('"9007199254740993"');
    expect(() =>
      refuseRounding('{"a\\"":"1234567890123456789","b":9007199254740991,"c":0.12345678901234567890}'),
    ).not.toThrow();
  });
});

describe('a capital M, or a day numbered as in Quartz', () => {
  test.each([
    [
      (clock) => clock.every('1M', nothing),
      'every "1M" could mean minutes or months. Write "1m" or "1 month".',
    ],
    [(clock) => clock.every('1h', { catchUpWithin: '2M' }, nothing), 'Write "2m" or "60 days"'],
    [(clock) => clock.cron('@every 3M', nothing), '"3M" could mean'],
    [(clock) => clock.cron('0 0 9 ? * 2', nothing), 'write "0 0 9 ? * MON"'],
    [(clock) => clock.job('a', { backoff: ['1s', '1 M'] }, nothing), 'backoff "1 M"'],
    [(clock) => clock.job('a', { rate: [{ max: 1, every: '1M' }] }, nothing), 'rate "1M"'],
    [(clock) => clock.configure({ keep: { for: '6M' } }), '"180 days"'],
    [() => upcoming({ every: '1M' }, { count: 1 }), '"1M" could mean'],
    [() => new RetryAfter('1M'), '"1M" could mean'],
  ])('is refused: %#', (define, text) => {
    expect(() => define(new Clock())).toThrow(text);
  });

  test.each(['1m', '1H30M', 'PT1M', '1 MIN'])('%s is not', (period) => {
    expect(new Clock().every(period, { args: { every: '1M' } }, nothing).job).toBe('unnamed');
  });

  test('is refused by the client', async () => {
    const { client } = await application();
    const set = (timing) => client.schedules.set({ id: 'x', job: 'a', ...timing });
    await expect(set({ in: '1M' })).rejects.toMatchObject(refusal('in', '"1 month"'));
    await expect(set({ cron: '0 0 9 ? * 2' })).rejects.toMatchObject(refusal('cron', 'MON'));
    await expect(client.pause('a', { until: '1M' })).rejects.toMatchObject({ field: 'until' });
    await expect(client.history({ since: '6M' })).rejects.toMatchObject(refusal('since', '"180 days"'));
  });

  test('is still read in a schedule that is stored already', () => {
    const textOf = (timing) =>
      eventsOf({ id: 'x', job: 'a', definition: JSON.stringify(timing) }, new Declarations())[0].schedule.key;
    expect(textOf({ every: '1M' })).toBe(textOf({ every: '1m' }));
    expect(textOf({ cron: '0 0 9 ? * 2' })).toBe(textOf({ cron: '0 0 9 * * TUE' }));
  });
});

describe('is read:', () => {
  const first = (when) =>
    upcoming(when, { from: '2030-01-01', count: 2 }).map((time) => time.toUTC().toISO());
  const TUESDAYS = ['2030-01-08T09:00:00.000Z', '2030-01-22T09:00:00.000Z'];

  test("Google Calendar's list of lines", async () => {
    const rrule = ['EXDATE;VALUE=DATE:20300115', 'RRULE:FREQ=WEEKLY;BYDAY=TU'];
    const options = { startAt: '2030-01-08 09:00', tz: 'UTC' };
    expect(first({ rrule, ...options })).toEqual(TUESDAYS);
    expect(new Clock().rrule(rrule, options, nothing).job).toBe('unnamed');
    const { schedules } = (await application()).client;
    await schedules.set({ id: 'x', job: 'a', rrule, ...options });
    expect(await schedules.get('x')).toMatchObject({ rrule: rrule.join('\n'), next: TUESDAYS[0] });
  });

  test.each([';\n', '; '])('a DTSTART that ends in %j', (end) => {
    expect(first({ rrule: `DTSTART:20300108T090000Z${end}RRULE:FREQ=WEEKLY;INTERVAL=2` })).toEqual(TUESDAYS);
  });

  test('a value of Temporal', async () => {
    const rruleString = 'DTSTART;TZID=Europe/Berlin:20300108T100000\nRRULE:FREQ=DAILY;COUNT=1';
    const [zoned] = new RRuleTemporal({ rruleString }).all();
    const { client } = await application();
    for (const timing of [
      { at: zoned },
      { at: zoned.toInstant() },
      { at: zoned.toPlainDateTime(), tz: 'Europe/Berlin' },
      { in: zoned.subtract({ hours: 177 }).until(zoned) },
    ]) {
      await client.schedules.set({ id: 'x', job: 'a', ...timing });
      expect((await client.schedules.get('x')).next).toBe(TUESDAYS[0]);
    }
    expect(upcoming({ at: zoned }, { from: zoned, count: 1 })[0].toMillis()).toBe(zoned.epochMilliseconds);
  });
});

test('an event that would run the handler in place of its own job() is refused', async () => {
  const dir = folder({ 'clock.mjs': `handler(() => {}); every('1h', 'a'); job('a', () => {});` });
  for (const command of ['check', 'once'])
    expect(await clockwork(dir, [command]).ended).toMatchObject(refused('Move job() above it'));
});

describe('a refusal names what was meant', () => {
  test('by a command in the place of an action', () => {
    const advice = 'pass shell("./backup.sh")';
    expect(() => new Clock().cron('0 1 * * *', './backup.sh')).toThrow(advice);
    expect(() => new Clock().cron('0 1 * * *', 'backup', './backup.sh')).toThrow(advice);
  });

  test.each([
    [['list'], '"clockwork status"'],
    [['logs', 'db.backup'], '"clockwork history"'],
    [['run', 'db.backup'], 'clockwork trigger db.backup'],
    [['run', 'clock.mjs', 'db.backup'], 'clockwork trigger db.backup'],
    [['run', 'backup'], 'clockwork trigger backup'],
  ])('by %j', async (args, advice) => {
    expect(await clockwork(folder({ 'clock.mjs': '' }), args).ended).toMatchObject(refused(advice));
  });
});
