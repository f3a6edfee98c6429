import { expect, test } from 'vitest';
import { Limiter } from '../../src/run/limiter.js';
import { Rates } from '../../src/run/rates.js';
import { Deadlines } from '../../src/util/deadlines.js';

test("a rate counts from when a worker's action was called, once that is known to be after its claim", () => {
  const [limiter, deadlines, saved] = [new Limiter(), new Deadlines(), []];
  let now = 0;
  const rates = new Rates(limiter, deadlines, { now: () => now }, ({ until }) => saved.push(until));
  const limit = Object.assign(limiter.limit({ key: 'k', kind: 'rate', max: 1, every: 1000 }), { used: 1 });
  const run = { event: 'e', due: 0, attempt: 0, open: true };
  rates.hold(run, [limit]);

  now = 100;
  rates.follow(Object.assign(run, { attempt: 1, started: 20 }), false);
  now = 200;
  rates.follow(Object.assign(run, { started: 35, open: false }), true);
  expect(saved).toEqual([undefined, 1020, 1035]);

  deadlines.pass(1034);
  expect(limit.used).toBe(1);
  deadlines.pass(1035);
  expect(limit.used).toBe(0);
});
