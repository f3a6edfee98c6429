import { expect, test } from 'vitest';
import { Triggers } from '../../src/api/asking/triggers.js';
import { during, fakeClock } from '../support/fake-clock.js';

const START = '2027-01-05T10:00:00Z';

/** Triggers `job` with each of `allArgs` at once, and gives the runs when all have ended. */
async function triggered(clock, job, allArgs) {
  const triggers = new Triggers(clock.store, clock.time);
  return during(clock, Promise.all(allArgs.map((args) => triggers.ask(job, { args: JSON.stringify(args) }))));
}

test.each(['skip', 'wait', 'allow'])(
  '1,100 triggers at once all run, in order, with overlap %s',
  async (overlap) => {
    const heard = [];
    const clock = await fakeClock(START, (file) => {
      file.job('a', { overlap }, async (_job, { args }) => void heard.push(args));
      file.every('1s', 'pulse');
    });
    const numbers = Array.from({ length: 1100 }, (_, number) => number);
    const runs = await triggered(clock, 'a', numbers);
    expect([heard, runs.map(({ args }) => Number(args))]).toEqual([numbers, numbers]);
    expect(new Set(runs.map(({ outcome }) => outcome))).toEqual(new Set(['succeeded']));
    expect(await clock.history('pulse')).not.toContainEqual(expect.not.stringContaining('succeeded'));
    expect([await clock.store.runs.openCounts(), clock.process.health.storeErrors]).toEqual([[], 0]);
  },
);

test('a trigger that a new leader finds waiting is not skipped for one that the last leader has begun', async () => {
  const heard = [];
  const clock = await fakeClock(START, (file, { time }) =>
    file.job(
      'a',
      (_job, { args }) => heard.push(args) && new Promise((resolve) => time.after(5000, resolve)),
    ),
  );
  const triggers = new Triggers(clock.store, clock.time);
  void triggers.ask('a', { args: '1', patience: 0 });
  await clock.time.pass('2s');
  void triggers.ask('a', { args: '2', patience: 0 });
  await clock.time.pass(100);
  await clock.process.election.resign();
  await clock.start();
  await clock.time.pass('15s');
  expect(heard).toEqual([1, 2]);
});

test('of a batch that the store refuses, the bad run fails alone, with the reason', async () => {
  const heard = [];
  const clock = await fakeClock(START, (file) =>
    file.job('a', { overlap: 'allow' }, (_job, { args }) => void heard.push(args)),
  );
  clock.store.db.db.exec(
    `CREATE TRIGGER fussy BEFORE UPDATE ON runs WHEN new.args = '13' AND new.state = 'running' BEGIN SELECT RAISE(ABORT, 'unlucky'); END`,
  );
  const runs = await triggered(clock, 'a', [11, 12, 13, 14]);
  expect([heard, runs.map(({ outcome }) => outcome)]).toEqual([
    [11, 12, 14],
    ['succeeded', 'succeeded', 'failed', 'succeeded'],
  ]);
  expect(runs[2].error).toBe('the store refused its record: unlucky');
  expect([
    clock.logs.filter((line) => line.includes('unlucky')).length,
    clock.process.health.problem,
  ]).toEqual([1, undefined]);
});

test('an outcome that the store refuses is recorded without its output, beside the others', async () => {
  const clock = await fakeClock(START, (file) => {
    for (const job of ['a', 'b']) file.cron('5 * * * * *', job, (_job, run) => run.log.info(job));
  });
  clock.store.db.db.exec(
    `CREATE TRIGGER fussy BEFORE UPDATE ON runs WHEN new.output LIKE 'b%' BEGIN SELECT RAISE(ABORT, 'no'); END`,
  );
  await clock.time.pass('6s');
  expect(await clock.store.history.list({ limit: 9 })).toMatchObject([
    { job: 'b', outcome: 'succeeded', output: undefined, error: 'the store refused its record: no' },
    { job: 'a', outcome: 'succeeded', output: 'a\n' },
  ]);
});
