import { expect, test } from 'vitest';
import { Limiter } from '../../src/run/limiter.js';
import { Rates } from '../../src/run/rates.js';

/** A leader with a rate of one a second. `store` has the permits on record. */
function leader(time, store) {
  const limiter = new Limiter();
  const rates = new Rates(limiter, time, (permit) => store.set(permit.id, permit));
  const limit = { key: 'k', kind: 'rate', max: 1, every: 1000 };
  const usedAt = (moment) => {
    rates.deadlines.pass(moment);
    return limit.max - limiter.roomIn(limit);
  };
  return { rates, limiter, limit, usedAt };
}

/** A worker claims a run at 20 ms, and the leader sees that at 100 ms. */
function claimed() {
  const [time, store] = [{ at: 0, now: () => time.at }, new Map()];
  const first = leader(time, store);
  const run = { event: 'e', due: 0, attempt: 0, state: 'offered', phase: 'remote' };
  first.limiter.use('k');
  first.rates.hold(run, [first.limit]);
  time.at = 100;
  first.rates.follow(Object.assign(run, { attempt: 1, started: 20 }), false);
  const failOver = (at) => {
    time.at = at;
    const next = leader(time, store);
    next.rates.restore([...store.values()]);
    return next;
  };
  return { time, first, run, failOver };
}

test.each([20, 35])("a rate counts from when a worker's action was called, at %i ms", (started) => {
  const { time, first, run, failOver } = claimed();
  time.at = 200;
  first.rates.follow(Object.assign(run, { started, state: 'succeeded', phase: 'ended' }), true);
  for (const { usedAt } of [first, failOver(300)])
    expect([usedAt(started + 999), usedAt(started + 1000)]).toEqual([1, 0]);
});

test.each([
  [300, 1300],
  [1500, 2020],
])('a leader that comes at %i ms allows for a call that came after its claim', (comes, free) => {
  const { usedAt } = claimed().failOver(comes);
  expect([usedAt(free - 1), usedAt(free)]).toEqual([1, 0]);
});
