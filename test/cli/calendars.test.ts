import { cpSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { Clock, connect, months, upcoming } from '../../src/index.js';
import { clockwork, folder, launch, NODE, ROOT, report } from '../support/process.js';

const OUTLOOK = readFileSync(join(ROOT, 'test/fixtures/calendars/outlook.ics'));

test("check, next and the testing helpers read an .ics file from the clock file's folder", async () => {
  const dir = folder({
    'app/closed.ics': OUTLOOK,
    'app/clock.ts': `configure({ tz: 'UTC' });
handler(() => {});
every(months(1), 'rent', { on: 15, except: ['closed.ics', 'weekends'], shift: 'next', limit: 2 });
at('2020-01-20 13:05', 'launch');`,
    'preview.mjs': `import { loadClock } from '${join(ROOT, 'dist/testing.js')}';
const runs = await (await loadClock('app/clock.ts')).run({ from: '2027-01-01', to: '2028-01-01' });
console.log(runs.map(({ due }) => due.toISODate()).join());`,
  });
  const { events, warnings } = await report(dir, ['check', 'app/clock.ts']);
  expect([events[0].words, warnings]).toEqual([
    expect.stringContaining('on the 15th, except the days in closed.ics and weekends'),
    [expect.stringMatching(/clock.ts:4: launch: Its time has passed/)],
  ]);
  const runs = await report(dir, ['next', 'app/clock.ts', '--from', '2027-01-01']);
  expect(runs.map(({ due }) => due.slice(0, 10))).toEqual(['2027-01-18', '2027-02-15']);
  expect((await launch(NODE, ['preview.mjs'], { cwd: dir }).ended).output).toBe('2027-01-18,2027-02-15\n');
});

test('a package that is missing gets its npm install line, and an .ics file needs none', async () => {
  const dir = folder({ 'package.json': '{ "type": "module" }', 'closed.ics': OUTLOOK });
  for (const path of ['dist', 'node_modules/luxon', 'node_modules/@exodus/bytes'])
    cpSync(join(ROOT, path), join(dir, path), { recursive: true });
  const program = `const { upcoming } = await import('./dist/index.js');
for (const except of ['holidays:DE', 'closed.ics']) {
  try { upcoming({ every: '1 day', except }, { count: 1 }); } catch (error) { console.log(error.message); }
}`;
  const { output } = await launch(NODE, ['--input-type=module', '-e', program], {
    cwd: dir,
    env: { NODE_PATH: '' },
  }).ended;
  expect(output).toMatch(/npm install date-holidays\n$/);
});

test('schedule add takes one-offs and the calendar options', async () => {
  const dir = folder({
    'clock.mjs': `job('remind', (_, run) => console.log('Reminding', run.due.toISODate()));`,
  });
  const add = (...flags) => report(dir, ['schedule', 'add', 'clock.mjs', 'remind', ...flags]);
  const options = { on: 'last', shift: 'previous', startAt: '2150-01-01', endAt: '2150-12-31' };
  const flags =
    '--on last --shift previous --start-at 2150-01-01 --end-at 2150-12-31 --limit 3 --except weekends,12-31';
  expect(await add('--every', 'monthly', ...flags.split(' '))).toMatchObject({
    ...options,
    limit: 3,
    except: ['weekends', '12-31'],
  });
  const yesterday = new Date(Date.now() - 86_400_000).toISOString().slice(0, 10);
  await add('--at', `${yesterday} 09:00`);
  for (const times of [1, 0]) {
    expect(
      (await clockwork(dir, ['once', 'clock.mjs']).ended).stdout.split(`Reminding ${yesterday}`).length - 1,
    ).toBe(times);
  }
});

test('the client turns "in" into a time, and refuses what a stored schedule cannot be', async () => {
  const { schedules, close } = await connect(join(folder(), 'state.db'), { create: true });
  onTestFinished(close);
  const set = (schedule) => schedules.set({ id: 'a', job: 'remind', tz: 'UTC', ...schedule });
  const before = Date.now();
  await set({ in: '3 days' });
  await set({ id: 'b', every: months(6), startAt: new Date(0) });
  const [a, b] = await schedules.list();
  expect(Date.parse(a.at) - 3 * 86_400_000).toSatisfy((time) => time >= before && time <= Date.now());
  expect(b).toMatchObject({ every: '6 months', startAt: '1970-01-01T00:00:00.000Z' });
  await expect(set({ in: '1h', every: '1h' })).rejects.toThrow('schedule "a": "in" is the time of a one-off');
  await expect(set({ at: '2027-02-30' })).rejects.toThrow(
    'schedule "a": at "2027-02-30" is a date that never comes',
  );
  await expect(set({ every: '1d', except: ['closed.ics'] })).rejects.toThrow('cannot name the file');
  await expect(set({})).rejects.toThrow('to run once, "at" or "in"');
});

test('upcoming and Clock take one-offs and a limit', async () => {
  const from = '2027-01-01T00:00Z';
  expect(upcoming({ every: '1 day', at: ['08:00', '18:00'], limit: 3 }, { from, count: 9 })).toHaveLength(3);
  expect(upcoming({ at: new Date(from) }, { from, count: 9 }).map(Number)).toEqual([Date.parse(from)]);
  const clock = new Clock({ store: 'memory', logger: { info() {}, warn() {}, error() {} } });
  const event = clock.at('2027-01-01T00:00:05Z', () => {});
  expect([await clock.tick(from), await clock.tick('2027-01-01T00:01Z'), event.next]).toEqual([
    [],
    [event],
    null,
  ]);
  expect(() => clock.at('2027-01-01', { limit: 2 }, () => {})).toThrow('It is for every() and cron().');
});

test('a rule is set, listed and described by the commands', async () => {
  const dir = folder({
    'clock.mjs': `rrule('FREQ=MONTHLY;BYDAY=-1FR', 'pay', { startAt: '2150-01-01 16:00', tz: 'Tokyo Standard Time' }, () => {});
    job('remind', () => {});`,
  });
  const rule = 'DTSTART;TZID=Europe/Berlin:21500106T090000\\nRRULE:FREQ=WEEKLY;INTERVAL=2';
  expect(await report(dir, ['schedule', 'add', 'clock.mjs', 'remind', '--rrule', rule, '--id', 'a'])).toEqual(
    { id: 'a', job: 'remind', rrule: rule },
  );
  const shown = async (...args) => (await clockwork(dir, ['schedule', ...args]).ended).stdout;
  expect(await shown('list', 'clock.mjs')).toMatch(/RRULE:FREQ=WEEKLY;INTERVAL=2 +Europe\/Berlin/);
  expect(await shown('get', 'clock.mjs', 'a')).toMatch(/INTERVAL=2 +Europe\/Berlin +2150-01-06 09:00:00/);
  expect((await report(dir, ['check', 'clock.mjs'])).events).toMatchObject([
    {
      words: 'Every month on the last Friday at 16:00, from 2150-01-01 16:00',
      tz: 'Asia/Tokyo',
      next: '2150-01-30T07:00:00.000Z',
    },
  ]);
});

test('a calendar that has run out is warned of by check, and at start', async () => {
  const past = 'BEGIN:VCALENDAR\nBEGIN:VEVENT\nDTSTART:20201224\nEND:VEVENT\nEND:VCALENDAR';
  const dir = folder({
    'past.ics': past,
    'clock.mjs': `every('1 day', 'a', { except: 'past.ics' }, () => {});`,
  });
  const warning = 'except "past.ics" has run out: its last day was 2020-12-24';
  expect((await report(dir, ['check', 'clock.mjs'])).warnings).toEqual([
    expect.stringContaining(`clock.mjs:1: ${warning}`),
  ]);
  await clockwork(dir, ['clock.mjs']).sees(warning);
});

test("a stored schedule's doubtful days are refused, or where only the clock can tell, warned of once", async () => {
  const dir = folder({ 'clock.mjs': `job('j', () => {});` });
  symlinkSync(join(ROOT, 'node_modules'), join(dir, 'node_modules'));
  const add = (...flags) => clockwork(dir, ['schedule', 'add', 'j', ...flags]).ended;
  const refused = (text) => ({ status: 2, stderr: expect.stringContaining(text) });
  expect(await add('--cron=0 9 * * *', '--except=holidays:GB')).toMatchObject(refused('"holidays:GB" lacks'));
  expect(await add('--every=1d', '--except=holidays:SA,weekends')).toMatchObject(refused('Set weekend'));
  expect(await add('--cron=0 9 * * *')).toMatchObject({ status: 0, stderr: '' });
  const { schedules, close } = await connect(join(dir, '.clockwork/clock.db'));
  onTestFinished(close);
  const set = (id, except) => schedules.set({ id, job: 'j', cron: '0 9 * * *', except });
  await expect(set('a', 'holidays:GB')).rejects.toMatchObject({ field: 'except' });
  for (const id of ['a', 'b']) await set(id, ['holidays:SA', 'weekends']);
  const { output } = await clockwork(dir, ['once', 'clock.mjs']).ended;
  expect(output.match(/The stored schedule .* The weekend in SA/g)).toHaveLength(1);
});
