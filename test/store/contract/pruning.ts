import { expect, test } from 'vitest';
import { eventId } from '../../../src/store/ids.js';
import { scheduleTarget } from '../../../src/store/records.js';
import { MINUTE } from '../../../src/time/units.js';
import { A, B, event, failed, type Leading, missed, pending, run, running, schedule } from './parts.js';

/** What pruning deletes, and what it must not. */
export function pruningContract(leading: Leading) {
  test('it keeps the newest runs, open runs, and the latest of a live event', async () => {
    const { commit, prune, dues, store } = await leading();
    const gone = eventId('gone', '');
    const many = Array.from({ length: 700 }, (_, index) => run(A, 10_000 + index));
    await commit({
      events: [event(A), event(B), event(gone)],
      runs: [running(A, 1), pending(A, 2), ...many, run(B, 10), run(B, 20), run(gone, 30)],
    });
    await commit({ removed: [event(gone)] });
    await prune({ since: 5000, runs: 3 });
    expect(await dues()).toEqual([10_699, 10_698, 10_697, 20, 2, 1]);
    expect(await store.events.removed([gone])).toEqual([]);
  });

  test("it keeps a live event's last success", async () => {
    const { commit, prune, dues } = await leading();
    await commit({ events: [event(A)], runs: [run(A, 1), run(A, 2), failed(A, 3), failed(A, 4)] });
    await prune({ since: 5000, runs: 1 });
    expect(await dues()).toEqual([4, 2]);
  });

  test('a stretch is as old as its end', async () => {
    const { commit, step, dues } = await leading();
    await commit({ runs: [run(A, 1000), missed(A, 2000, { until: 8000 }), run(A, 9000)] });
    expect(await dues({ since: 5000 })).toEqual([9000, 2000]);
    await step({ since: 5000, runs: 9 });
    expect(await dues()).toEqual([9000, 2000]);
  });

  test('a stored one-off goes with its history and its pause, once it is over and nothing has touched it since', async () => {
    const { store, prune, commit, list } = await leading();
    const cases = {
      spent: {},
      dismissed: { run: { state: 'dismissed', outcome: 'failed' } },
      'set lately': { changed: 6000 },
      'finished lately': { run: { finished: 6000 } },
      'being retried': { run: { state: 'pending', outcome: 'failed' } },
      failed: { run: { state: 'failed', outcome: 'failed' } },
      'with a failed follower': {},
      'given a new time': { event: { kind: 'once', next: 9000 } },
      'not a one-off': { run: { kind: undefined }, event: { next: Infinity, counted: 1 } },
    };
    const ids = Object.keys(cases);
    await store.schedules.put(ids.map((id) => schedule(id, { changed: cases[id].changed ?? 0 })));
    for (const id of ['spent', 'failed']) await store.pauses.put({ target: scheduleTarget(id) });
    await commit({
      events: ids.flatMap((id) =>
        cases[id].event ? event(eventId('a', id), { stored: id, ...cases[id].event }) : [],
      ),
      runs: [
        ...ids.map((id) =>
          run(eventId('a', id), 1000, { stored: id, kind: 'one-off', ofOneOff: true, ...cases[id].run }),
        ),
        failed(B, 1000, { kind: 'follower', origin: 'with a failed follower', ofOneOff: true }),
      ],
    });
    await prune({ since: 5000, runs: 9 });
    const kept = ids.slice(2).sort();
    expect((await list({ job: 'a' })).map(({ stored }) => stored).sort()).toEqual(kept);
    expect((await store.schedules.list({})).map(({ id }) => id)).toEqual(kept);
    expect([await list({ job: 'b' }), await store.pauses.paused()]).toMatchObject([
      [{ event: B }],
      [scheduleTarget('failed')],
    ]);
  });

  test('a one-off that has been set again since the last look keeps the run that says it is over', async () => {
    const { store, prune, commit, dues } = await leading();
    await store.schedules.put([schedule('x')]);
    await commit({ runs: [run(A, 1000, { stored: 'x', kind: 'one-off' })] });
    await store.schedules.put([schedule('x', { definition: '{"a":1}', changed: 9000 })]);
    await prune({ since: 5000, runs: 9 });
    expect([await dues(), await store.schedules.list({})]).toMatchObject([[1000], [{ id: 'x' }]]);
  });

  test.each([
    { since: 0, runs: 1 },
    { since: 5000, runs: 9 },
  ])('a one-off that was moved to an earlier time keeps the run that says it is over: %o', async (keep) => {
    const { store, prune, commit, dues } = await leading();
    await store.schedules.put([schedule('x', { changed: 7000 })]);
    const ran = (due, started) => run(A, due, { stored: 'x', kind: 'one-off', started, finished: started });
    await commit({ runs: [ran(2000, 2000), ran(6000, 6000), ran(1000, 7000)] });
    await prune(keep);
    expect(await dues()).toEqual([6000, 1000]);
  });

  test("a failed one-off goes only by its own job's keep", async () => {
    const { store, prune, commit, list } = await leading();
    await store.schedules.put([schedule('a'), schedule('b', { job: 'b' })]);
    await commit({
      runs: [A, B].map((id) => failed(id, 1000, { stored: id[0], kind: 'one-off', ofOneOff: true })),
    });
    await prune({ since: 5000, runs: 9, ofJobs: new Map([['a', { since: 5000, runs: 9 }]]) });
    expect([await list(), await store.schedules.list({})]).toMatchObject([[{ job: 'b' }], [{ id: 'b' }]]);
  });

  test('a run stays until the leader has read the notice of its end', async () => {
    const { commit, prune, dues, told } = await leading();
    await commit({ runs: [run(A, 1000, { isFollowed: true }), run(A, 2000)] });
    await prune({ since: 0, runs: 1 });
    expect(await dues()).toEqual([2000, 1000]);
    await told('runs');
    await prune({ since: 0, runs: 1 });
    expect(await dues()).toEqual([2000]);
  });

  test('a run stays while a part of it is open or has failed', async () => {
    const { commit, prune, list, told } = await leading();
    const parts = [pending, failed, run].map((make, due) =>
      make(eventId('b', `${due}`), due, { kind: 'part', parent: A, ofOneOff: true }),
    );
    await commit({ runs: [...[0, 1, 2].map((due) => run(A, due, { parts: 1 })), ...parts] });
    await told('runs');
    await prune({ since: 5000, runs: 9 });
    expect((await list()).map(({ job, due }) => job + due)).toEqual(['b1', 'a1', 'b0', 'a0']);
  });

  test("a backfill's run takes the place of the one that it sets aside, and both outlast older runs", async () => {
    const { prune, commit, list } = await leading();
    await commit({ events: [event(A)], runs: [1000, 2000, 3000, 4000].map((due) => failed(A, due)) });
    // The second has been done again since it was read.
    const earlier = [failed(A, 1000), failed(A, 2000, { finished: 7 })];
    const runs = earlier.map((replaces) => failed(A, replaces.due, { asked: 6000, replaces }));
    expect(await commit({ runs })).toEqual(['2000 duplicate']);
    const left = async (since) => {
      await prune({ since, runs: 1, now: since + 2 * MINUTE });
      return (await list({ job: 'a' })).map(({ due, state }) => `${due} ${state}`);
    };
    expect(await left(5000)).toEqual(['4000 failed', '1000 failed', '1000 retried']);
    expect(await left(100_000)).toEqual(['4000 failed']);
  });

  test("a trigger's run is not pruned until its asker has had time to see its end", async () => {
    const { prune, commit, dues } = await leading();
    await commit({ runs: [run(A, 1001, { kind: 'trigger' }), run(A, 2000), run(A, 3000)] });
    await prune({ since: 0, runs: 1, now: MINUTE });
    expect(await dues()).toEqual([3000, 1001]);
    await prune({ since: 0, runs: 1, now: 11 * MINUTE });
    expect(await dues()).toEqual([3000]);
  });

  test('it reaches every event', async () => {
    const { commit, prune, dues } = await leading();
    const ids = Array.from({ length: 130 }, (_, index) => eventId(`job${index}`, ''));
    await commit({ runs: ids.flatMap((id) => [run(id, 1000), run(id, 2000)]) });
    await prune({ since: 0, runs: 1 });
    expect(await dues()).toEqual(ids.map(() => 2000));
  });

  test('it stays with a busy event until that is within its number, however many others wait', async () => {
    const { commit, step, dues } = await leading();
    const others = Array.from({ length: 500 }, (_, index) => run(eventId(`job${index}`, ''), 1000));
    await commit({ runs: [...others, ...Array.from({ length: 700 }, (_, n) => run(A, 1000 * (n + 1)))] });
    for (let count = 0; count < 4; count++) await step({ since: 0, runs: 2 });
    expect(await dues({ event: A })).toEqual([700_000, 699_000]);
  });
}
