import { expect, test } from 'vitest';
import { eventId } from '../../../src/store/ids.js';
import { AlertStore } from '../../../src/store/runs/alert-store.js';
import { lateIndexing } from '../../../src/store/runs/unindexed.js';
import { LeaseLost } from '../../../src/store/trouble.js';
import {
  A,
  AWKWARD,
  B,
  event,
  failed,
  HOLDER,
  type Leading,
  missed,
  onRecord,
  pending,
  run,
  running,
} from './parts.js';

const duesOf = (lists) => lists.map((runs) => runs.map(({ due }) => due));

/** How runs are found by people, and for alerts. */
export function historyContract(leading: Leading) {
  test('history is newest first, and can be narrowed', async () => {
    const { commit, dues, store } = await leading();
    const runs = [
      failed(A, 1000, { outcome: 'timed-out' }),
      run(B, 2000, { stored: 's1' }),
      run(eventId('a', 'two'), 3000, { state: 'skipped', outcome: 'skipped' }),
      pending(eventId('a~b', ''), 4000, { outcome: 'failed' }),
      run(eventId(AWKWARD, ''), 4500),
      running(A, 5000),
    ];
    await commit({ events: runs.map(({ event: id, stored }) => event(id, { stored })), runs });
    expect(await dues()).toEqual([5000, 4500, 4000, 3000, 2000, 1000]);
    expect(await dues({ limit: 2 })).toEqual([5000, 4500]);
    expect(await dues({ job: 'a' })).toEqual([5000, 3000, 1000]);
    expect(await dues({ job: AWKWARD })).toEqual([4500]);
    expect(await dues({ event: A })).toEqual([5000, 1000]);
    expect(await store.runs.find([{ event: A, due: 1000 }])).toEqual([runs[0]]);
    expect([await dues({ stored: 's1' }), await dues({ among: ['s1', 's2'] })]).toEqual([[2000], [2000]]);
    expect(await dues({ failed: true })).toEqual([4000, 1000]);
    expect(await dues({ since: 3000, job: 'a' })).toEqual([5000, 3000]);
    expect([
      await store.history.schedulesWithRuns('s', 9),
      await store.history.schedulesWithRuns('t', 9),
    ]).toEqual([['s1'], []]);
  });

  test("each event's latest runs are found, open or not, and so are a one-off's", async () => {
    const { commit, store } = await leading();
    const oneOff = (make, due) => make(eventId('c', ''), due, { kind: 'one-off', stored: 'x' });
    await commit({
      runs: [
        ...[run(A, 1), pending(A, 2), running(A, 3), running(B, 1), run(B, 3)],
        ...[oneOff(run, 4), oneOff(running, 5), oneOff(pending, 6)],
      ],
    });
    expect(await store.history.recent([A, 'none', B], 1)).toEqual([[running(A, 3)], [], [run(B, 3)]]);
    expect(duesOf(await store.history.recent([B, A], 2))).toEqual([
      [3, 1],
      [3, 2],
    ]);
    expect(duesOf(await store.history.recentOfOneOffs(['y', 'x'], 2))).toEqual([[], [6, 5]]);
  });

  test('runs are found by their job and state, a page at a time, and a dismissal keeps them', async () => {
    const { store, commit, list, ...all } = await leading();
    const stored = eventId('a', 'stored');
    await commit({
      events: [event(A), event(B)],
      runs: [
        failed(A, 1000),
        failed(stored, 2000, { outcome: 'timed-out', finished: 9000, stored: 'x' }),
        run(stored, 3000, { stored: 'x' }),
        run(A, 3000, { state: 'cancelled', outcome: 'interrupted', cause: 'cancelled' }),
        running(A, 4000),
        pending(stored, 4500, { stored: 'x', kind: 'one-off' }),
        run(B, 5000),
      ],
    });
    const dues = (query?) => all.dues({ job: 'a', ...query });
    expect(await dues()).toEqual([4500, 4000, 3000, 3000, 2000, 1000]);
    expect(await dues({ before: (await list({ job: 'a' }))[2] })).toEqual([3000, 2000, 1000]);
    const byState = {
      failed: [2000, 1000],
      cancelled: [3000],
      succeeded: [3000],
      running: [4000],
      waiting: [4500],
      missed: [],
    };
    for (const [state, found] of Object.entries(byState)) expect(await dues({ state }), state).toEqual(found);
    expect(await store.runs.failingJobs(9)).toEqual(['a']);

    const span = { since: 0, before: { due: 4500, event: '' }, limit: 9 };
    const marks = await store.history.marks(span);
    expect(marks.map(({ state }) => state).sort()).toEqual([
      'cancelled',
      'failed',
      'failed',
      'running',
      'succeeded',
    ]);
    expect(await store.history.marks({ ...span, job: 'a', state: 'failed' })).toMatchObject([
      { ended: 9000 },
      { ended: 1002 },
    ]);
    expect(await store.runs.dismiss(marks, 8000)).toBe(1);
    expect([
      await dues({ state: 'failed' }),
      await dues({ state: 'dismissed' }),
      await dues({ failed: true }),
    ]).toEqual([[2000], [1000], [3000, 2000, 1000]]);
  });

  test("a large batch's runs are found in every way, before and after they are indexed, and are pruned", async () => {
    const { store, lease, commit, step, prune, dues } = await leading();
    const ids = Array.from({ length: 600 }, (_, index) => eventId(`job${index % 2}`, String(index)));
    await commit({ events: ids.map((id) => event(id, { stored: id })) });
    const isLate = lateIndexing(store.db);
    for (const due of [1000, 2000, 3000]) {
      await commit({ runs: ids.map((id) => running(id, due, { stored: id })) });
      const ended = ids.map((id) => run(id, due, { stored: id }));
      await commit({ outcomes: ended.map((each) => (isLate(each) ? { ...each, state: 'unfiled' } : each)) });
      if (due < 3000) await step({ since: 0, runs: 9 }, 600);
    }
    const id = ids[507];
    const found = async () => [
      (await dues()).length,
      (await dues({ job: 'job1' })).length,
      await dues({ event: id }),
      await dues({ stored: id, since: 1500 }),
      (await store.history.recent(ids, 1)).filter(([latest]) => latest.due === 3000 && latest.finished)
        .length,
      (await new AlertStore(lease).successes([[id, 0]]))[0].due,
    ];
    expect(await found()).toEqual([1800, 900, [3000, 2000, 1000], [3000, 2000], 600, 3000]);
    await prune({ since: 0, runs: 9 });
    expect(await found()).toEqual([1800, 900, [3000, 2000, 1000], [3000, 2000], 600, 3000]);
    await prune({ since: 0, runs: 1 });
    expect(await found()).toEqual([600, 300, [3000], [3000], 600, 3000]);
  });

  test('a renamed job has the history and the pause of its former name, up to the rename', async () => {
    const { store, commit, dues } = await leading();
    const reused = eventId('a', 'two');
    await store.pauses.put({ target: 'a' });
    const renames = [{ job: 'b', former: 'a', time: 1500 }];
    await commit({
      renames,
      events: [event(A, { job: 'b' }), event(B), event(reused)],
      runs: [run(A, 1000), run(A, 2000, { job: 'b' }), run(B, 3000), run(reused, 4000)],
    });
    expect(await dues({ job: 'b' })).toEqual([3000, 2000, 1000]);
    expect(await dues({ job: 'a' })).toEqual([4000, 1000]);
    expect([await store.pauses.paused(), await store.events.renames()]).toEqual([['b'], renames]);
  });

  test("an event's runs are its job's, even under a name that is not on record yet", async () => {
    const { commit, dues } = await leading();
    await commit({ events: [event(A)], runs: [run(A, 1000), run(A, 2001, { job: 'b', kind: 'trigger' })] });
    expect(await dues({ job: 'a' })).toEqual([2001, 1000]);
  });

  test('a closed run that did not succeed is unalerted, and outlasts pruning, until a leader marks it', async () => {
    const { lease, step, commit, dues } = await leading();
    const untold = [failed(A, 1000, { output: AWKWARD }), missed(A, 2000, { finished: undefined })];
    const retrying = pending(B, 1000, { outcome: 'failed' });
    await commit({ events: [event(A)], runs: [...untold, retrying, run(A, 3000), run(A, 4000)] });
    await step({ since: 0, runs: 1, keepsUnalerted: true });
    const alerts = new AlertStore(lease);
    expect([await alerts.unalerted(9), await alerts.unalerted(1)]).toEqual([untold, [untold[0]]]);
    await alerts.write(untold, new Map());
    await step({ since: 0, runs: 1, keepsUnalerted: true, now: 100_000 });
    expect([await alerts.unalerted(9), await dues({ event: A })]).toEqual([[], [4000]]);
    await commit({ runs: [onRecord({ ...retrying, state: 'failed' })] });
    expect(await alerts.unalerted(9)).toMatchObject([{ event: B }]);
  });

  test('the alert store finds successes, keeps notes, and is fenced', async () => {
    const { store, lease, commit } = await leading();
    await commit({ runs: [run(A, 1000), run(A, 2000), failed(A, 3000), run(B, 1000)] });
    const alerts = new AlertStore(lease);
    expect(await alerts.successes(Object.entries({ [A]: 1000, [B]: 1001 }))).toEqual([run(A, 2000)]);
    await alerts.write([], new Map(Object.entries({ [AWKWARD]: 'old', gone: 'x' })));
    await alerts.write([], new Map(Object.entries({ [AWKWARD]: AWKWARD, gone: undefined })));
    const next = await store.acquire(HOLDER, 60_000);
    await expect(alerts.write([], new Map([['late', 'x']]))).rejects.toThrow(LeaseLost);
    expect(await new AlertStore(next).notes()).toEqual(new Map([[AWKWARD, AWKWARD]]));
  });
}
