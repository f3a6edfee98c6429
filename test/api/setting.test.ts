// `enqueue`, `replace: false` and `maxWait`.
import { expect, test } from 'vitest';
import { application, START } from '../support/application.js';

/** `ran` has the seconds since the start, and the args, of each run. */
const noting = () =>
  application((file, self) =>
    file.job(
      'a',
      (_job, { args }) => void self.ran.push([Math.floor((self.time.wall - Date.parse(START)) / 1000), args]),
    ),
  );

test('enqueue makes a run for each call, and gives the id to find it by', async () => {
  const app = await noting();
  const ids = [await app.client.enqueue('a', 1), await app.client.enqueue('a', 1)];
  await app.time.pass('2s');
  expect([new Set(ids).size, app.ran.length]).toEqual([2, 2]);
  expect(await app.client.schedules.get(ids[0])).toMatchObject({ args: 1, last: { outcome: 'succeeded' } });
});

test('with replace: false, the first set stands, before its run and after it', async () => {
  const app = await noting();
  for (const args of [1, 2, 3]) {
    await app.client.schedules.set({ id: 'x', job: 'a', in: '10s', args }, { replace: false });
    await app.time.pass('8s');
  }
  await app.time.pass('1m');
  expect(app.ran).toEqual([[10, 1]]);
});

const debounce = (app, args) =>
  app.client.schedules.set({ id: 'x', job: 'a', in: '10s', maxWait: '30s', args });

test('a debounce runs at its maxWait while sets keep coming, and after the last', async () => {
  const app = await noting();
  for (let second = 0; second <= 40; second += 4) {
    await debounce(app, second);
    await app.time.pass('4s');
  }
  await app.time.pass('1m');
  expect(app.ran).toEqual([
    [30, 28],
    [50, 40],
  ]);
});

test('a debounced run that is due is not put off while it waits', async () => {
  const app = await noting();
  await debounce(app, 1);
  await app.client.pause('a');
  await app.time.pass('15s');
  await debounce(app, 2);
  await app.client.resume('a');
  await app.time.pass('1m');
  expect(app.ran).toEqual([[expect.toBeOneOf([15, 16]), 2]]);
});

test('a set that the run overtakes gets a run of its own', async () => {
  const app = await noting();
  await debounce(app, 1);
  await app.client.pause('a');
  await app.time.pass('15s');
  const { schedules } = app.store;
  schedules.put = async (...given) => {
    delete schedules.put;
    await app.client.resume('a');
    await app.time.pass('2s');
    await schedules.put(...given);
  };
  await debounce(app, 2);
  await app.time.pass('1m');
  expect(app.ran.map(([, args]) => args)).toEqual([1, 2]);
});

test('maxWait is refused without in', async () => {
  const { client } = await noting();
  await expect(client.schedules.set({ id: 'x', job: 'a', every: '1h', maxWait: '1h' })).rejects.toThrow(
    'maxWait goes with "in"',
  );
});
