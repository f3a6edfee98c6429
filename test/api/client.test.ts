import { join } from 'node:path';
import { setImmediate } from 'node:timers/promises';
import * as v from 'valibot';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { z } from 'zod';
import { connect, FailedToParse, UsageError, upcoming } from '../../src/client.js';
import { Clock } from '../../src/index.js';
import { simulateClock } from '../../src/testing.js';
import { folder } from '../support/process.js';
import { siteOf } from '../support/web/site.js';

const logger = () => ({ info: vi.fn(), warn: vi.fn(), error: vi.fn() });

function application(define = (clock) => clock.handler(() => {})) {
  const clock = new Clock({ tz: 'Asia/Tokyo' });
  define(clock);
  return simulateClock(clock, { from: '2030-01-01T00:00:00Z' });
}

test('a trial ends after 14 days of simulated time, and not before', async () => {
  const { client, pass } = await application();
  await client.schedules.set(
    { id: 'trial:1', job: 'trial.end', in: '14 days', args: { account: 1 } },
    { db: {} },
  );
  await client.schedules.set({ id: 'report:1', job: 'report', cron: '0 9 * * MON' });
  expect((await pass('13 days')).map(({ job, due }) => `${job} ${due.toISO()}`)).toEqual([
    'report 2030-01-07T09:00:00.000+09:00',
    'report 2030-01-14T09:00:00.000+09:00',
  ]);
  expect(await pass('1 day')).toMatchObject([
    { job: 'trial.end', outcome: 'succeeded', args: { account: 1 } },
  ]);
  expect(await client.trigger('report:1')).toMatchObject({ outcome: 'succeeded' });
});

describe('get', () => {
  test.each([
    [{ cron: '0 9 * * MON' }, { cron: '0 10 * * *' }],
    [
      { every: '1 week', at: 'Friday 16:30', tz: 'America/Lima' },
      { every: '1 week', at: 'Monday 08:00', tz: 'Europe/Berlin' },
    ],
    [{ every: '5 hours' }, { every: '7 hours' }],
    [
      { every: '5 hours', skipFirstRun: true },
      { at: '2030-03-01 09:00', tz: 'Asia/Tokyo' },
    ],
    [{ in: '2 days' }, { in: '3 days' }],
    [
      { every: '1 day', at: ['08:00', '20:00'], limit: 2 },
      { every: '1 day', at: ['08:00', '20:00'], limit: 99 },
    ],
    [{ cron: 'H 9 * * *' }, { cron: 'H 9 * * *', job: 'b' }],
  ])('says at once when %o, and then %o, will run', async (...timings) => {
    const { client, until, pass } = await application();
    for (const timing of timings) {
      await client.schedules.set({ id: 'x', job: 'a', ...timing });
      const { next } = await client.schedules.get('x');
      expect(
        (await until(next)).filter(({ attempt }) => attempt > 0).map(({ due }) => due.toUTC().toISO()),
      ).toEqual([next]);
      expect(await client.schedules.get('x')).toMatchObject({
        last: { due: next, outcome: 'succeeded' },
        paused: false,
      });
      await pass('10 days');
    }
  });

  test('knows of pauses and removals, and what it gives can be set again', async () => {
    const { client } = await application();
    const schedule = { id: 'x', job: 'a', cron: '0 9 * * MON', args: { n: 1 } };
    await client.schedules.set(schedule);
    await client.pause('a');
    const got = await client.schedules.get('x');
    expect(got).toEqual({ ...schedule, next: null, last: null, paused: true });
    await client.schedules.set(got);
    expect(await client.schedules.list()).toEqual([schedule]);
    expect(await Promise.all(['x', 'y'].map(client.schedules.remove))).toEqual([true, false]);
    expect(await client.schedules.get('x')).toBeUndefined();
  });

  test('and list give what upcoming takes', async () => {
    const { client } = await application();
    await client.schedules.set({
      id: 'x',
      job: 'a',
      every: '5 hours',
      skipFirstRun: true,
      retries: 2,
      tz: 'UTC',
    });
    const hours = (schedule, from?) => upcoming(schedule, { from, count: 3 }).map(({ hour }) => hour);
    expect(hours(await client.schedules.get('x'))).toEqual([5, 10, 15]);
    expect(hours((await client.schedules.list())[0], '2030-01-01T01:00Z')).toEqual([6, 11, 16]);
  });
});

describe('upcoming gives the times that the clock then uses, for what get gives', () => {
  test.each([
    [{ every: '2 weeks' }],
    [{ every: '2 weeks', at: 'Monday 09:00' }],
    [{ every: '2 weeks', at: ['Monday 09:00', 'Thursday 09:00'], tz: 'America/Lima' }],
    [{ every: '1 month', at: '09:00' }],
    [{ cron: '0 9 * * MON' }],
    [{ cron: 'H 9 * * MON' }],
    [{ every: '2 weeks', at: ['Monday 09:00', 'Thursday 09:00'], limit: 3 }],
    [{ at: '2030-01-02 09:00', tz: 'UTC' }],
  ])('%o', async (timing) => {
    const { client, pass } = await application();
    await client.schedules.set({ id: 'x', job: 'a', ...timing });
    await pass('4 days');
    const times = upcoming(await client.schedules.get('x'), { count: 3 });
    const ran = (await pass('100 days')).slice(0, 3);
    expect(times.map((time) => time.toISO())).toEqual(ran.map(({ due }) => due.toISO()));
  });

  test('during a pause, and unless that has been changed', async () => {
    const { client, pass } = await application();
    await client.schedules.set({ id: 'x', job: 'a', every: '2 weeks', at: 'Monday 09:00', tz: 'UTC' });
    await pass('8 days');
    await client.pause('x');
    await pass('14 days');
    const got = await client.schedules.get('x');
    const days = () => upcoming(got, { count: 2 }).map((time) => time.toFormat('ccc MM-dd'));
    expect(days()).toEqual(['Mon 02-04', 'Mon 02-18']);
    got.at = 'Friday 09:00';
    expect(days()[0]).toMatch(/^Fri/);
  });
});

test.each([
  [{ cron: '0 9 * * *' }, false],
  [{ every: '1 day', at: '09:00' }, false],
  [{ every: '1 hour', except: 'Sat' }, false],
  [{ cron: '0 9 * * *', tz: 'UTC' }, true],
  [{ at: '2099-01-01T09:00Z' }, true],
  [{ every: '1 hour' }, true],
])(
  "before any clock has run, %o has a next time only if the clock's zone cannot move it",
  async (timing, isKnown) => {
    const store = join(folder(), 'clock.db');
    const { schedules, close } = await connect(store, { create: true });
    onTestFinished(close);
    await schedules.set({ id: 'x', job: 'a', ...timing });
    expect((await schedules.get('x')).next !== null).toBe(isKnown);

    const clock = new Clock({ store, tz: 'Asia/Kathmandu', logger: logger() });
    clock.job('a', () => {});
    await clock.tick(new Date());
    await clock.stop();
    await schedules.set({ id: 'y', job: 'a', cron: '0 9 * * *' });
    expect((await schedules.get('y')).next).toMatch(/T03:15:00/);
  },
);

test('concurrency: Infinity lifts the default for a stored schedule, and is given back in a form that survives JSON', async () => {
  let [going, most] = [0, 0];
  const { client, pass } = await application((clock) =>
    clock.job('a', async () => {
      most = Math.max(most, ++going);
      await setImmediate();
      going--;
    }),
  );
  const ids = Array.from({ length: 25 }, (_, n) => `s${n}`);
  await client.schedules.set(ids.map((id) => ({ id, job: 'a', in: '1h', concurrency: Infinity })));
  const got = await client.schedules.get('s0');
  await client.schedules.set(JSON.parse(JSON.stringify(got)));
  await client.schedules.set(await client.schedules.list());
  expect([(await pass('1h')).length, most]).toEqual([25, 25]);
});

test('list and removeAll go by job and by the start of the id, which is plain text', async () => {
  const { schedules } = (await application()).client;
  const all = ['a%1', 'a%2', 'a%😀', 'ab', 'b'];
  await schedules.set(all.map((id, index) => ({ id, job: `job${index % 2}`, cron: '@daily' })));
  const ids = async (filter?) => (await schedules.list(filter)).map(({ id }) => id);
  expect([
    await ids({ prefix: 'a%' }),
    await ids({ after: 'a%2', limit: 2 }),
    await ids({ job: 'job1', after: 'a%2' }),
  ]).toEqual([all.slice(0, 3), all.slice(2, 4), ['ab']]);
  for (const filter of [{}, { prefix: '' }, undefined])
    await expect(schedules.removeAll(filter)).rejects.toThrow(UsageError);
  expect([
    await schedules.removeAll({ prefix: 'a%', job: 'job0' }),
    await schedules.removeAll({ job: 'job1' }),
    await ids(),
  ]).toEqual([2, 2, ['b']]);
  await schedules.set(Array.from({ length: 5001 }, (_, n) => ({ id: `n${n}`, job: 'a', cron: '@daily' })));
  expect(await schedules.removeAll({ prefix: 'n' })).toBe(5001);
});

test.each([
  [{ cron: '0 25 * * *' }, 'cron', FailedToParse],
  [{ every: 'often', at: '09:00' }, 'every', FailedToParse],
  [{ every: '1 day', at: '25:00' }, 'at', FailedToParse],
  [{ every: '1 day', at: '09:00', tz: 'Asia/Tokio' }, 'tz', FailedToParse],
  [{ in: '1 day', tz: 'Asia/Tokio' }, 'tz', FailedToParse],
  [{ in: 'soon' }, 'in', FailedToParse],
  [{ at: 'tomorrow' }, 'at', FailedToParse],
  [{ every: '1 day', except: 'Sat', endAt: 'never' }, 'endAt', UsageError],
  [{ cron: '@daily', retries: -1 }, 'retries', UsageError],
  [{ cron: '@daily', id: undefined }, 'id', UsageError],
  [{ cron: '@daily', timezone: 'UTC' }, 'timezone', UsageError],
])('a refusal of %o names the field %s', async (timing, field, Kind) => {
  const { client } = await application();
  const error = await client.schedules.set({ id: 'x', job: 'a', ...timing }).catch((thrown) => thrown);
  expect(error).toBeInstanceOf(Kind);
  expect(error).toMatchObject({ field, code: field === 'timezone' ? 'UNKNOWN_OPTION' : 'INVALID_VALUE' });
});

test('an option that a method does not know is refused', async () => {
  const { client } = await application();
  const { set, get, list, remove, removeAll } = client.schedules;
  const tx = { tx: {} };
  for (const call of [
    set({ id: 'x', job: 'a', in: '1h' }, tx),
    get('x', tx),
    list(tx),
    remove('x', tx),
    removeAll({ job: 'a' }, tx),
    client.pause('a', tx),
  ])
    await expect(call).rejects.toMatchObject({ code: 'UNKNOWN_OPTION', field: 'tx' });
  await client.schedules.set({ id: 'held', job: 'a', in: '1h' });
  await expect(client.pause('held', 7_200_000)).rejects.toThrow("Write pause(job, { until: '2h' })");
  expect(await client.schedules.get('held')).toMatchObject({ paused: false });
  // As a Set's forEach calls it.
  expect(await client.schedules.remove('held', 'held', new Set())).toBe(true);
  await expect(client.pause('a', '2h')).rejects.toThrow("Write pause(job, { until: '2h' })");
});

test.each([
  ['zod', z.object({ account: z.coerce.number() })],
  ['valibot', v.objectAsync({ account: v.pipe(v.string(), v.toNumber()) })],
])('a schema of %s makes the args, and those that do not fit fail with no retry', async (_, schema) => {
  const heard = [];
  const { client, pass } = await application((clock) =>
    clock.job('a', { schema, retries: 3 }, (_job, { args }) => void heard.push(args)),
  );
  await client.schedules.set(
    ['7', 'seven'].map((account) => ({ id: account, job: 'a', in: '1h', args: { account } })),
  );
  await pass('1h');
  expect(heard).toEqual([{ account: 7 }]);
  expect(await client.history({ failed: true })).toMatchObject([
    { attempt: 1, error: expect.stringMatching(/^InvalidArgs: args.account: /) },
  ]);
});

test('a schema is checked in a child too', async () => {
  const schema = `{ '~standard': { validate: () => ({ issues: [{ message: 'no', path: ['id'] }] }) } }`;
  const site = siteOf(`job('a', { isolate: true, retries: 3, schema: ${schema} }, () => {});`);
  const { stdout } = await site.start('trigger', 'clock.mjs', 'a', '--json').ended;
  expect(JSON.parse(stdout)).toMatchObject({ attempt: 1, error: 'InvalidArgs: args.id: no' });
});

test('the commands get, page and remove many', async () => {
  const site = siteOf(`job('a', () => {});`);
  const schedule = async (command, ...rest) =>
    JSON.parse((await site.start('schedule', command, 'clock.mjs', ...rest, '--json').ended).stdout);
  for (const id of ['p:1', 'p:2', 'q'])
    await schedule('add', 'a', '--at=2099-01-01 09:00', '--tz=UTC', `--id=${id}`);
  expect(await schedule('get', 'q')).toMatchObject({
    id: 'q',
    next: '2099-01-01T09:00:00.000Z',
    last: null,
    paused: false,
  });
  expect(await schedule('list', '--prefix=p:', '--after=p:1', '--limit=5')).toMatchObject([{ id: 'p:2' }]);
  expect(await schedule('remove-all', '--prefix=p:')).toEqual({ removed: 2 });
  expect(await site.start('schedule', 'get', 'clock.mjs', 'p:1').ended).toMatchObject({ status: 2 });
});

test('with standby, a second Clock on an SQLite file waits for its turn', async () => {
  const store = join(folder(), 'clock.db');
  const [first, second] = [0, 1].map(() => new Clock({ store, standby: true, logger: logger() }));
  second.job('second', () => {});
  await first.run();
  await second.run();
  onTestFinished(() => second.stop());
  await first.stop();
  const client = await connect(store);
  onTestFinished(client.close);
  await expect.poll(() => client.trigger('second')).toMatchObject({ outcome: 'succeeded' });
});
