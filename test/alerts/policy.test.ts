import { describe, expect, test } from 'vitest';
import { clientOf } from '../../src/api/client.js';
import { alertingClock } from '../support/alerting.js';
import { takes } from '../support/fake-clock.js';

const START = '2030-06-01T12:00:00Z';
const fails = () => {
  throw new Error('no luck');
};

describe('a job that fails', () => {
  test('is told of within 2 s, with its error, its output and the command that retries it', async () => {
    const clock = await alertingClock(START, (c) =>
      c.every('1h', 'db.backup', (_job, run) => {
        run.log.info('dumping \x1b[31musers\x1b[0m');
        fails();
      }),
    );
    await clock.time.pass('2s');
    const [alert] = clock.sent;
    expect(clock.sent).toMatchObject([
      { kind: 'failed', job: 'db.backup', clock: 'clock', run: { outcome: 'failed' } },
    ]);
    expect(alert.message.split('\n')).toEqual([
      `db.backup failed [clock on ${alert.run.host}]`,
      'Error: no luck',
      'Due 2030-06-01T12:00:00Z.',
      '',
      'dumping users',
      '',
      `Retry it: clockwork retry clock.ts ${alert.run.id}`,
    ]);
  });

  test('is not told of while an attempt is left, nor at all if that succeeds', async () => {
    const clock = await alertingClock(START, (c) => {
      c.every('1h', 'mends', { retries: 2 }, (_job, run) => run.lastAttempt || fails());
      c.every('1h', 'never', { retries: 2 }, fails);
    });
    await clock.time.pass('2900ms');
    expect(clock.sent).toEqual([]);
    await clock.time.pass('1m');
    expect(clock.sent).toMatchObject([{ job: 'never', run: { attempt: 3 } }]);
  });

  test('every second for an hour gives one alert, and one when it recovers', async () => {
    let isBroken = true;
    const clock = await alertingClock(START, (c) => c.every('1s', 'a', () => isBroken && fails()));
    await clock.time.pass('1h');
    isBroken = false;
    await clock.time.pass('3s');
    expect(clock.titles()).toEqual(['a failed', 'a has recovered']);
    expect(clock.sent[1].message).toContain('after 3,601 failed runs since 2030-06-01T12:00:00Z');
  });

  test('and goes on failing, across restarts, is a reminder every 12 hours', async () => {
    const clock = await alertingClock(START, (c) => c.every('1h', 'a', fails));
    for (let hour = 1; hour <= 14; hour++) {
      await clock.time.pass('2s');
      clock.crash();
      clock.time.set(new Date(Date.parse(START) + hour * 3_600_000).toISOString());
      await clock.restart();
    }
    expect(clock.titles()).toEqual(['a failed', 'a is still failing']);
  });

  test('by turns gives three messages, and a fourth once it has been well for an hour', async () => {
    let runs = 0;
    const clock = await alertingClock(START, (c) =>
      c.every('10s', 'a', () => ++runs < 30 && runs % 2 && fails()),
    );
    await clock.time.pass('1h');
    expect(clock.titles()).toEqual(['a failed', 'a has recovered', 'a failed']);
    await clock.time.pass('6m');
    expect(clock.titles().slice(3)).toEqual(['a has recovered']);
  });

  test('recovers by a success at another of its times, and not by one of its namesake', async () => {
    const clock = await alertingClock(START, (c) => {
      c.every('1 day', 'list', { at: ['12:01', '12:02'] }, (_job, run) => run.due.minute === 1 && fails());
      c.every('1h', fails);
      c.every('1m', () => {});
    });
    await clock.time.pass('3m');
    expect(clock.titles()).toEqual(['unnamed failed', 'list failed', 'list has recovered']);
  });
});

test('10,000 jobs that fail together give one digest, and one more when they recover', async () => {
  let isBroken = true;
  const clock = await alertingClock(START, (c) => {
    for (let n = 0; n < 10_000; n++) c.every('30s', `job${n}`, () => isBroken && fails());
  });
  await clock.time.pass('2s');
  expect(clock.sent).toMatchObject([{ kind: 'failed', job: null, run: null, count: 10_000 }]);
  expect(clock.sent[0].message).toMatch(
    /job0: Error: no luck\n[\s\S]*and 9,990 more\n\n.*history clock.ts --failed$/,
  );
  isBroken = false;
  await clock.time.pass('50s');
  expect(clock.titles()).toEqual(['10,000 jobs failed', '10,000 jobs have recovered']);
});

test('jobs that fail one after another are slowed to a message a minute, and none is left out', async () => {
  const clock = await alertingClock(START, (c) => {
    for (let n = 0; n < 100; n++) c.cron(`${(n * 2) % 60} ${Math.floor(n / 30)} 12 * * *`, `job${n}`, fails);
  });
  await clock.time.pass('10m');
  expect(clock.sent.length).toBeLessThanOrEqual(25);
  expect(new Set(clock.sent.flatMap(({ job, jobs }) => job ?? jobs)).size).toBe(100);
});

test('a crash that interrupts a run, and the due times that are missed, are told of', async () => {
  const clock = await alertingClock(START, (c, clock) => {
    c.every('1 day', 'long', takes(clock, '1h'));
    c.every('1m', 'often');
  });
  await clock.time.pass('2s');
  clock.crash();
  clock.time.set('2030-06-01T12:10:30Z');
  await clock.restart();
  await clock.time.pass('2m');
  expect(clock.titles().sort()).toEqual(['long was interrupted', 'often missed runs']);
  expect(clock.sent.find(({ kind }) => kind === 'missed').message).toContain(
    'clockwork backfill clock.ts often --from 2030-06-01T12:01:00Z --until 2030-06-01T12:09:00Z',
  );
});

describe('due times that are skipped behind a run', () => {
  test('are stuck at the second, if it ignores its timeout', async () => {
    const clock = await alertingClock(START, (c) =>
      c.every('5s', 'a', { timeout: '1s' }, () => new Promise(() => {})),
    );
    await clock.time.pass('12s');
    expect(clock.titles()).toEqual(['a timed out', 'a is stuck']);
    await clock.time.pass('5m');
    expect(clock.sent).toHaveLength(2);
  });

  test.each([
    ['1m', '90s', []],
    ['1s', '5500ms', []],
    ['1m', '150s', ['a is stuck', 'a has recovered']],
    ['1s', '12500ms', ['a is stuck', 'a has recovered']],
  ])('every %s, behind a first run of %s, give %j', async (period, length, titles) => {
    const clock = await alertingClock(START, (c, clock) => {
      const slow = takes(clock, length);
      c.every(period, 'a', (job, run) => clock.ran.length === 0 && slow(job, run));
    });
    await clock.time.pass('4m');
    expect(clock.titles()).toEqual(titles);
  });
});

test('stored schedules whose job the file lacks are stuck after a minute, and run once it has the job', async () => {
  let hasJob = false;
  const clock = await alertingClock(START, (c) => {
    c.handler = undefined;
    if (hasJob) c.job('mail', () => {});
  });
  const client = clientOf(clock.store, 'clock', undefined, clock.time.now);
  for (const id of ['ann', 'bob'])
    await client.schedules.set({ id, job: 'mail', at: '2030-06-01T12:00:05Z' });
  await clock.time.pass('64s');
  expect(clock.sent).toEqual([]);
  await clock.time.pass('15s');
  expect(clock.sent).toMatchObject([
    { kind: 'stuck', job: 'mail', message: expect.stringContaining('the clock file has no job "mail"') },
  ]);
  expect((await client.status()).waits).toEqual([{ job: 'mail', for: 'job', runs: 2 }]);
  await clock.time.pass('5m');
  expect(clock.sent).toHaveLength(1);
  expect(await clock.history()).toEqual(Array(2).fill('12:00:05 pending'));

  hasJob = true;
  clock.crash();
  await clock.restart();
  await clock.time.pass('1m');
  expect(await clock.history()).toEqual(Array(2).fill('12:00:05 succeeded'));
  expect(clock.titles().slice(1)).toEqual([expect.stringMatching(/^mail.* has recovered$/)]);
});

test('a pause and a veto are no news', async () => {
  const clock = await alertingClock(START, (c) => {
    c.hooks.add('beforeRun', (run) => run.job !== 'vetoed');
    c.every('1s', 'vetoed');
    c.every('1s', 'paused');
  });
  await clock.store.pauses.put({ target: 'paused', resumed: undefined });
  await clock.time.pass('20s');
  await clock.store.pauses.put({ target: 'paused', resumed: clock.time.wall });
  await clock.time.pass('5s');
  expect((await clock.history('paused')).join()).toContain('skipped');
  expect(clock.sent).toEqual([]);
});
