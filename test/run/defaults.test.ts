// What a burst, a deploy and a crash come to when no option is set.
import { expect, test } from 'vitest';
import { Triggers } from '../../src/api/asking/triggers.js';
import { application } from '../support/application.js';
import { during, takes } from '../support/fake-clock.js';

test.each([
  ['nothing', {}, {}, 10],
  ['a limit for each customer', { concurrency: { max: 1, per: 'c' } }, {}, 10],
  ['a limit of the job', { concurrency: 15 }, {}, 15],
  ['a limit of the clock', {}, { concurrency: 20 }, 20],
  ['Infinity for the job', { concurrency: Number.POSITIVE_INFINITY }, {}, 30],
  ['Infinity for the clock', {}, { concurrency: Number.POSITIVE_INFINITY }, 30],
])('with %s set, so many of 30 one-offs go at once', async (_, options, settings, most) => {
  const app = await application((file, self) => {
    file.configure(settings);
    file.job('a', options, takes(self, '5s'));
  });
  await app.due('a', 30);
  await app.time.pass('2s');
  expect(app.ran).toHaveLength(most);
  await app.time.pass('20s');
  expect([await app.states('a'), app.logs.filter((line) => line.includes('concurrency')).length]).toEqual([
    { succeeded: 30 },
    Number(most === 10),
  ]);
});

test('a stop lets the runs that are going finish, and leaves the rest for the next clock', async () => {
  const app = await application((file, self) => file.job('a', takes(self, '5s')));
  await app.due('a', 35);
  await app.time.pass('2s');
  expect([await app.stop(), await app.states('a')]).toEqual([true, { succeeded: 10, pending: 25 }]);
  await app.start();
  await app.time.pass('20s');
  expect([app.ran.length, await app.states('a')]).toEqual([35, { succeeded: 35 }]);
});

test('a crash interrupts ten', async () => {
  const app = await application((file, self) => file.job('a', takes(self, '5s')));
  await app.due('a', 35);
  await app.time.pass('2s');
  app.crash();
  await app.start();
  await app.time.pass('20s');
  expect(await app.states('a')).toEqual({ succeeded: 25, failed: 10 });
});

test('the runs of a job that the file lacks wait for a file that has it', async () => {
  const app = await application((file) => {
    file.handler = undefined;
  });
  await app.due('new', 3);
  await app.time.pass('3s');
  expect((await app.client.status()).waits).toEqual([{ job: 'new', for: 'job', runs: 3 }]);
  await app.restartAt('2027-01-05T10:00:05Z', (file) => file.job('new', () => {}));
  await app.time.pass('1s');
  expect(await app.states('new')).toEqual({ succeeded: 3 });
});

test('a trigger with its own args waits its turn', async () => {
  const app = await application((file, self) => file.job('a', takes(self, '5s')));
  const triggers = new Triggers(app.store, app.time);
  const first = triggers.ask('a', { args: '1' });
  await app.time.pass('1500ms');
  const runs = await during(app, Promise.all([first, triggers.ask('a', { args: '2' })]));
  expect(runs).toMatchObject([{ outcome: 'succeeded' }, { outcome: 'succeeded' }]);
  expect(runs[1].started).toBeGreaterThanOrEqual(runs[0].finished);
});

test.each([
  [1, { outcome: 'succeeded', attempt: 3 }],
  [0, { outcome: 'interrupted', attempt: 1 }],
])('two deploys cut short an export with retries: %i', async (retries, expected) => {
  const app = await application((file, self) => file.job('export', { retries }, takes(self, '2m')));
  await app.due('export', 1);
  for (let deploys = 0; deploys < 2; deploys++) {
    await app.time.pass('5s');
    await app.stop();
    await app.start();
  }
  await app.time.pass('3m');
  expect(await app.client.history()).toMatchObject([expected]);
});

test('a one-off that kills its process costs the others one retry, and is named', async () => {
  let isDying = false;
  const app = await application((file, self) =>
    file.job('a', { retries: 3, concurrency: 30 }, (job, run) => {
      isDying ||= run.args.c === 7;
      return takes(self, '1s')(job, run);
    }),
  );
  await app.due('a', 21);
  for (let steps = 0; steps < 600; steps++) {
    await app.time.pass(100);
    if (!isDying) continue;
    isDying = false;
    app.crash();
    await app.start();
  }
  const history = await app.client.history();
  expect(history.filter(({ outcome, attempt }) => outcome !== 'succeeded' || attempt > 2)).toMatchObject([
    { schedule: 'a:7', outcome: 'interrupted', attempt: 4, error: expect.stringContaining('suspect') },
  ]);
  expect(history).toHaveLength(21);
});
