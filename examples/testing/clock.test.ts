import { loadClock } from 'clockwork/testing';
import { expect, test } from 'vitest';

const clock = await loadClock(new URL('./clock.ts', import.meta.url), { tz: 'UTC' });

test('invoices go out on the 1st of each month', async () => {
  const runs = await clock.preview({ from: '2030-01-01', to: '2031-01-01', job: 'invoices.send' });
  expect(runs.map(({ due }) => due.day)).toEqual(Array(12).fill(1));
});

test('the backup runs on the night when the clocks skip 02:30', async () => {
  const runs = await clock.preview({ from: '2030-03-30', to: '2030-04-01', job: 'db.backup' });
  expect(runs.map(({ due }) => due.toFormat('MMM d HH:mm', { locale: 'en' }))).toEqual([
    'Mar 30 02:30',
    'Mar 31 03:00',
  ]);
});

test('the report gets through on its second attempt', async () => {
  const runs = await clock.run({ from: '2030-01-07', to: '2030-01-08', job: 'report.send' });
  expect(runs).toMatchObject([{ outcome: 'succeeded', attempt: 2 }]);
});
