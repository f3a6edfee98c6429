import { expect, test } from 'vitest';
import { eventId } from '../../../src/store/ids.js';
import { LANES } from '../../../src/store/runs/run.js';
import { placeBefore } from '../../../src/store/runs/waiting.js';
import { A, AWKWARD, B, type Leading, offered, pending, run, running } from './parts.js';

const duesOf = (runs) => runs.map(({ due }) => due);

/** How a leader finds pending runs. */
export function waitingContract(leading: Leading) {
  test("a job's lanes are listed once each, by name or by the start of it", async () => {
    const { store, commit } = await leading();
    const { waiting } = store;
    const lanes = ['aa1', 'aa2', 'aa2', 'bb1', LANES.new, LANES.overlap];
    await commit({
      runs: [
        ...lanes.map((lane, due) => pending(A, due, { lane })),
        pending(B, 1),
        running(eventId('c', ''), 1),
      ],
    });
    expect(await waiting.jobs()).toEqual(['a', 'b']);
    expect(await waiting.lanes('a', LANES.new, LANES.overlap, 9)).toEqual(['aa1', 'aa2', 'bb1']);
    expect(await waiting.lanes('a', 'aa1', LANES.overlap, 1)).toEqual(['aa2']);
    expect(await waiting.lanes('a', LANES.new, LANES.overlap, 9, 2)).toEqual(['aa1', 'bb1']);
    expect([await waiting.hasLine('a'), await waiting.hasLine('b')]).toEqual([true, false]);
  });

  test('a lane is read in the order that its runs are ready, from a place, and one past a time', async () => {
    const { store, commit } = await leading();
    const lane = LANES.timed;
    const times = [30, 10, 10, 50, 40];
    await commit({
      runs: [...times.map((ready, due) => pending(A, due, { lane, ready })), pending(B, 9, { lane })],
    });
    const query = { job: 'a', lane, from: placeBefore(0), limit: 9 };
    const found = await store.waiting.read([
      query,
      { ...query, until: 30 },
      { ...query, until: 30, limit: 2 },
      { ...query, from: { time: 10, due: 1, event: A } },
      { ...query, lane: LANES.new },
    ]);
    expect(found.map(duesOf)).toEqual([[1, 2, 0, 4, 3], [1, 2, 0, 4], [1, 2], [2, 0, 4, 3], []]);
  });

  test('deadlines are read in their order, across jobs', async () => {
    const { store, commit } = await leading();
    const runs = [
      pending(A, 1, { deadline: 30 }),
      pending(B, 2, { deadline: 10 }),
      pending(A, 3, { deadline: 40 }),
    ];
    await commit({ runs: [...runs, pending(A, 4), run(A, 5, { deadline: 5 })] });
    expect(duesOf(await store.waiting.byDeadline(placeBefore(0), 20, 9))).toEqual([2, 1]);
  });

  test('the run that has a lock comes before those in line for it', async () => {
    const { store, commit } = await leading();
    const inLine = (due) => pending(A, due, { lock: AWKWARD, lane: LANES.overlap });
    await commit({
      runs: [
        inLine(1),
        inLine(2),
        pending(A, 3, { lock: AWKWARD, lane: 'aa' }),
        pending(A, 4, { lock: 'other' }),
      ],
    });
    expect(duesOf(await store.waiting.ofLocks([AWKWARD, 'free'], 2))).toEqual([3, 1]);
    expect(await store.waiting.ofLocks(['free'])).toEqual([]);
  });

  test("a schedule's runs are those that wait, those in a range, and its followers' retries", async () => {
    const { store, commit } = await leading();
    const [own, follower] = [{ stored: 'x' }, { origin: 'x', kind: 'follower' }];
    await commit({
      runs: [
        ...[pending(A, 1, own), run(A, 2, own), running(A, 3, { ...own, kind: 'one-off' }), run(A, 4, own)],
        ...[pending(B, 5, { ...follower, attempt: 1 }), run(B, 6, follower), pending(A, 7, { stored: 'y' })],
      ],
    });
    expect(duesOf(await store.runs.ofSchedules([['x', 2, 3]])).sort()).toEqual([1, 2, 3, 5]);
  });

  test('every open run is in one count', async () => {
    const { store, commit } = await leading();
    await commit({
      runs: [
        ...[
          running(A, 1, { owner: 'abc:1z' }),
          running(A, 2, { owner: 'abc:20', state: 'stopping' }),
          offered(A, 3),
        ],
        ...[pending(A, 4, { lane: 'aaaaaa1' }), pending(A, 5, { lane: 'aaaaaa2' }), pending(B, 6), run(A, 7)],
      ],
    });
    expect((await store.runs.openCounts()).sort((a, b) => a.oldest - b.oldest)).toMatchObject([
      { job: 'a', state: 'running', where: 'abc', runs: 2, oldest: 1 },
      { job: 'a', state: 'offered', event: A, runs: 1, oldest: 3 },
      { job: 'a', state: 'waiting', where: 'aaaaaa', runs: 2, oldest: 4 },
      { job: 'b', state: 'waiting', where: LANES.new, runs: 1, oldest: 6 },
    ]);
  });
}
