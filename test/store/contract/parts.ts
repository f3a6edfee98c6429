// What the contract's tests are made of.
import { onTestFinished } from 'vitest';
import { eventId } from '../../../src/store/ids.js';
import { emptyBatch } from '../../../src/store/lease.js';
import { LANES } from '../../../src/store/runs/run.js';

export const HOLDER = { host: 'web-1', pid: 7, process: '7 1', events: '0:0' };
export const A = eventId('a', 'one');
export const B = eventId('b', 'one');
/** Text that would break a query that it was spliced into. */
export const AWKWARD = `it's "x" \\ ? $1 $& ; -- é😀`;

export const event = (id, more = {}) => ({
  ...{ id, job: id.slice(0, -17), text: 'every 1 second', through: 999, next: 1000, since: 1000 },
  ...{ version: 0, born: 0, ...more },
});

export const run = (id, due, more = {}) => ({
  ...{ event: id, due, job: id.slice(0, -17), state: 'succeeded', outcome: 'succeeded', attempt: 1 },
  ...{ started: due + 1, finished: due + 2, host: 'web-1', owner: 'p:1', ...more },
});
export const failed = (id, due, more = {}) => run(id, due, { state: 'failed', outcome: 'failed', ...more });
export const missed = (id, due, more = {}) => run(id, due, { state: 'missed', outcome: 'missed', ...more });
export const running = (id, due, more = {}) =>
  run(id, due, { state: 'running', outcome: 'running', finished: undefined, ...more });
export const pending = (id, due, more = {}) => ({
  ...{ event: id, due, job: id.slice(0, -17), state: 'pending', outcome: 'pending', attempt: 0, host: '' },
  ...{ lane: LANES.new, ready: 0, ...more },
});
export const offered = (id, due, more = {}) =>
  pending(id, due, { state: 'offered', lane: undefined, ready: undefined, ...more });
/** A change to a run that has a row. */
export const onRecord = (change) => ({ ...change, isOnRecord: true });

export const schedule = (id, more = {}) => ({ id, job: 'a', definition: '{}', changed: 0, ...more });

export const join = (store, record = {}) =>
  store.register.join({ role: 'clock', ...HOLDER, ...record }, { jobs: ['a'], handler: false }, 60_000);

/** Leads a clock in the new, empty place that `place` makes. */
export async function lead(place) {
  const opener = await place();
  const open = async (name = 'clock') => {
    const store = await opener(name);
    onTestFinished(() => store.close());
    return store;
  };
  const store = await open();
  const lease = await store.acquire(HOLDER, 60_000);
  const write = (batch) => lease.commit({ ...emptyBatch(), ...batch });
  const list = (query = {}) => store.history.list({ limit: 5000, ...query });
  return {
    store,
    lease,
    open,
    list,
    /** Gives what was refused, and why. */
    commit: async (batch) => (await write(batch)).map(({ why, run }) => `${run?.due} ${why}`),
    dues: async (query?) => (await list(query)).map(({ due }) => due),
    /** Oldest first. */
    states: async () =>
      (await list()).map(({ state, outcome, attempt }) => `${state} ${outcome} ${attempt}`).reverse(),
    step: (retention, added = 0) => lease.prune({ now: 10_000, ...retention }, added),
    async prune(retention) {
      while (!(await lease.prune({ now: 10_000, ...retention }, 0)));
    },
    /** Reads and deletes every notice, and gives the items of one topic. */
    async told(topic) {
      const { streams } = await store.notices.poll();
      const some = streams.map((stream) => ({ ...stream, limit: 999 }));
      const done = some.length > 0 ? (await store.notices.read(some)).flat() : [];
      await write({ done });
      return done.flatMap((notice) => (notice.topic === topic ? notice.items : [])).sort();
    },
  };
}

export type Leading = () => ReturnType<typeof lead>;
