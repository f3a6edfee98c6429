import { expect, test } from 'vitest';
import { asideId, eventId } from '../../../src/store/ids.js';
import { keyOf, LANES } from '../../../src/store/runs/run.js';
import {
  A,
  AWKWARD,
  B,
  failed,
  join,
  type Leading,
  missed,
  offered,
  onRecord,
  pending,
  run,
  running,
  schedule,
} from './parts.js';

/** Each change of a run's state: what it does, and which runs it leaves alone. */
export function stepsContract(leading: Leading) {
  test('a run is claimed once, and the rest of its batch still counts', async () => {
    const { commit, dues, store } = await leading();
    expect(await commit({ runs: [run(A, 1000)] })).toEqual([]);
    expect(await commit({ runs: [running(A, 1000), running(A, 2000)] })).toEqual(['1000 duplicate']);
    expect([await dues(), await store.runs.going()]).toEqual([[2000, 1000], [running(A, 2000)]]);
  });

  test('a claim takes the place of a missed record, and of a one-off that was replaced unattempted', async () => {
    const { commit, list } = await leading();
    const skipped = { state: 'skipped', outcome: 'skipped', attempt: 0 };
    await commit({
      runs: [
        missed(A, 1000, { until: 9000 }),
        run(A, 2000, { ...skipped, cause: 'replaced' }),
        run(A, 3000, skipped),
      ],
    });
    expect(await commit({ runs: [1000, 2000, 3000].map((due) => running(A, due)) })).toEqual([
      '3000 duplicate',
    ]);
    expect(await list()).toEqual([run(A, 3000, skipped), running(A, 2000), running(A, 1000)]);
  });

  test('a pending run is moved, claimed, offered or closed, and any other is left as it is', async () => {
    const { commit, list, states } = await leading();
    await commit({ runs: [1, 2, 3, 4].map((due) => pending(A, due, { args: AWKWARD })) });
    const moved = { lane: LANES.timed, ready: 50, lock: AWKWARD, deadline: 70, backlog: true };
    const skipped = { state: 'skipped', outcome: 'skipped', error: 'why', cause: 'stuck' };
    const changes = [pending(A, 1, moved), running(A, 2), offered(A, 3), pending(A, 4, skipped)];
    expect(await commit({ runs: changes.map(onRecord) })).toEqual([]);
    expect((await list()).reverse()).toEqual([
      pending(A, 1, { ...moved, args: AWKWARD }),
      running(A, 2, { args: AWKWARD }),
      offered(A, 3, { args: AWKWARD }),
      pending(A, 4, { ...skipped, lane: undefined, args: AWKWARD }),
    ]);
    const before = await states();
    const again = [2, 3, 4].map((due) => onRecord(running(A, due, { attempt: 2 })));
    expect(await commit({ runs: again })).toEqual(['2 changed', '3 changed', '4 changed']);
    await commit({ runs: [pending(A, 2), pending(A, 3, skipped), pending(A, 4)].map(onRecord) });
    expect(await states()).toEqual(before);
  });

  test('a claim stands only while its schedule has the version that was read', async () => {
    const { store, commit } = await leading();
    const ids = ['changed', 'removed', 'same'];
    await store.schedules.put(ids.map((id) => schedule(id)));
    const { schedules } = await store.schedules.take(ids);
    await store.schedules.put([schedule('changed', { definition: '{"a":1}' }), schedule('same')]);
    expect(await store.schedules.remove({ id: 'removed' }, 5)).toBe(1);
    const each = (make, from) =>
      schedules.map(({ id, version }, index) =>
        make(eventId('a', id), from + index, { stored: id, version }),
      );
    const states = async (runs) =>
      (await store.runs.find(runs)).map(({ state, attempt }) => `${state} ${attempt}`);

    expect(await commit({ runs: each(running, 10) })).toEqual(['10 changed', '11 changed']);
    expect(await states(each(running, 10))).toEqual(['pending 0', 'pending 0', 'running 1']);

    await commit({ runs: each(pending, 20) });
    expect(await commit({ runs: each(running, 20).map(onRecord) })).toEqual(['20 changed', '21 changed']);
    expect(await states(each(running, 20))).toEqual(['pending 0', 'pending 0', 'running 1']);

    await commit({ runs: each(offered, 30) });
    const worker = await join(store);
    await worker.claim(each(running, 30), `${worker.id}:0`, 'w', 5);
    expect(await states(each(running, 30))).toEqual(['offered 0', 'offered 0', 'running 1']);
  });

  test('a new claim that does not stand belongs to no process', async () => {
    const { store, commit, list } = await leading();
    await commit({ runs: [running(A, 1, { stored: 'gone', version: 5 })] });
    expect([await list(), await store.runs.going()]).toMatchObject([
      [{ lane: LANES.new, started: undefined }],
      [],
    ]);
  });

  test("an attempt's outcome is recorded once, and only from its owner", async () => {
    const { commit, list, store } = await leading();
    await commit({ runs: [running(A, 1000)] });
    await commit({ outcomes: [run(A, 1000, { owner: 'p:0' })] });
    await commit({ outcomes: [running(A, 1000, { child: '9 9' })] });
    expect(await list()).toEqual([running(A, 1000, { child: '9 9' })]);
    const end = failed(A, 1000, { attempt: 2, error: AWKWARD, stack: 'a\nb', output: AWKWARD, crashes: 1 });
    await commit({ outcomes: [end] });
    await commit({ outcomes: [run(A, 1000)] });
    expect([await list(), await store.runs.going()]).toEqual([[end], []]);
  });

  test('a failed attempt waits as a row, and the success of the next clears its error', async () => {
    const { commit, list } = await leading();
    await commit({ runs: [running(A, 1000, { args: '1' })] });
    const waits = failed(A, 1000, {
      state: 'pending',
      lane: LANES.timed,
      ready: 5000,
      error: 'no',
      args: '1',
    });
    await commit({ outcomes: [waits] });
    expect(await list()).toEqual([waits]);
    const second = { attempt: 2, owner: 'p:2', args: '1' };
    await commit({ runs: [onRecord(running(A, 1000, second))] });
    await commit({ outcomes: [run(A, 1000, second)] });
    expect(await list()).toEqual([run(A, 1000, second)]);
  });

  test('an error with a NUL or half a surrogate pair does not fail the batch', async () => {
    const { commit, list } = await leading();
    await commit({ runs: [run(A, 1000, { error: 'a\0b\ud800c' })] });
    expect((await list())[0].error).toMatch(/^a.b.c$/);
  });

  test('a record that the store refuses fails alone, and is on record as failed', async () => {
    const { commit, states } = await leading();
    const runs = [running(A, 1), running(A, 2, { outcome: undefined }), running(A, 3)];
    expect(await commit({ runs })).toEqual(['2 invalid']);
    expect(await states()).toEqual(['running running 1', 'failed failed 1', 'running running 1']);
  });

  test('a recall takes back an offer, and stops an attempt only if it says so', async () => {
    const { commit, states } = await leading();
    await commit({ runs: [offered(A, 1), offered(A, 2), running(A, 3), running(A, 4), run(A, 5)] });
    await commit({
      recalls: [1, 2, 3, 4, 5].map((due) => ({ event: A, due, stops: due !== 1 && due !== 3 })),
    });
    expect(await states()).toEqual([
      ...['pending pending 0', 'pending pending 0', 'running running 1'],
      ...['stopping running 1', 'succeeded succeeded 1'],
    ]);
  });

  test('a cancel closes what waits, stops what is going, keeps an error, and counts each run once', async () => {
    const { store, commit, states, list, told } = await leading();
    const retry = pending(A, 3, { outcome: 'failed', attempt: 1, error: 'no' });
    const open = [pending(A, 1), offered(A, 2), retry, running(A, 4)];
    await commit({ runs: [...open, failed(A, 5), pending(B, 6)] });
    expect([await store.runs.cancel({ job: 'a' }), await store.runs.cancel({ job: 'a' })]).toEqual([4, 0]);
    expect(await states()).toEqual([
      ...['cancelled skipped 0', 'cancelled skipped 0', 'cancelled interrupted 1'],
      ...['stopping running 1', 'failed failed 1', 'pending pending 0'],
    ]);
    expect((await list({ state: 'cancelled' })).map(({ error }) => error)).toEqual([
      'no',
      'it was cancelled',
      'it was cancelled',
    ]);
    expect([...new Set(await told('runs'))]).toEqual(open.map(keyOf));
  });

  test.each([
    ['a job', { job: 'a' }, [1, 1, 2, 3]],
    ['a stored schedule', { stored: 'x' }, [1, 1, 1, 2]],
    ['a run', { event: A, due: 1 }, [1, 1]],
  ])('a cancel of %s takes in what comes from it', async (_, target, expected) => {
    const { store, commit, list } = await leading();
    await commit({
      runs: [
        running(A, 1, { stored: 'x' }),
        pending(A, 2, { stored: 'x' }),
        pending(A, 3, { stored: 'y' }),
        pending(B, 1, { kind: 'part', parent: A, origin: 'x' }),
        pending(eventId('c', ''), 1, { kind: 'follower', origin: 'x' }),
      ],
    });
    expect(await store.runs.cancel(target)).toBe(expected.length);
    expect((await list()).flatMap(({ due, cause }) => (cause ? due : [])).reverse()).toEqual(expected);
  });

  test.each([
    ['pending', 'interrupted', 'cancelled interrupted 1'],
    ['pending', 'failed', 'failed failed 1'],
    ['failed', 'interrupted', 'cancelled interrupted 1'],
    ['succeeded', 'succeeded', 'succeeded succeeded 1'],
    ['running', 'running', 'stopping running 1'],
  ])(
    'a cancel stands, though the leader had read the run before it, and reports %s %s',
    async (state, outcome, expected) => {
      const { store, commit, states } = await leading();
      await commit({ runs: [running(A, 1000)] });
      expect(await store.runs.cancel({ job: 'a' })).toBe(1);
      await commit({ outcomes: [run(A, 1000, { state, outcome })] });
      expect(await commit({ runs: [onRecord(running(A, 1000, { attempt: 2 }))] })).toEqual(['1000 changed']);
      expect(await states()).toEqual([expected]);
    },
  );

  test('and so it does when the run has been pruned meanwhile', async () => {
    const { store, step, commit, dues, told } = await leading();
    await commit({ runs: [pending(A, 1000), run(A, 2000)] });
    await store.runs.cancel({ job: 'a' });
    await told('runs');
    await step({ since: 0, runs: 1 });
    expect([await commit({ runs: [onRecord(running(A, 1000))] }), await dues()]).toEqual([
      ['1000 changed'],
      [2000],
    ]);
  });

  test('or has been asked for again', async () => {
    const { store, commit, list } = await leading();
    await commit({ runs: [pending(A, 1000)] });
    await store.runs.cancel({ job: 'a' });
    await store.runs.ask([pending(A, 1000, { asked: 5000, replaces: (await list())[0] })]);
    expect(await commit({ runs: [onRecord(running(A, 1000))] })).toEqual(['1000 changed']);
    expect(await commit({ runs: [onRecord(running(A, 1000, { asked: 5000 }))] })).toEqual([]);
  });

  test('a run that its asker has skipped cannot be claimed, and one that has begun cannot be skipped', async () => {
    const { store, commit, list } = await leading();
    const runs = [pending(A, 1), pending(A, 2), pending(A, 3, { attempt: 1 })];
    await commit({ runs: [...runs] });
    expect(await store.runs.skip([runs[0]], AWKWARD)).toBe(1);
    expect(await commit({ runs: [1, 2].map((due) => onRecord(running(A, due))) })).toEqual(['1 changed']);
    expect(await store.runs.skip(runs, 'again')).toBe(0);
    expect(await list({ state: 'skipped' })).toMatchObject([{ due: 1, error: AWKWARD }]);
  });

  test('a dismissal is of what had failed by then', async () => {
    const { store, commit, states } = await leading();
    const runs = [failed(A, 1000), failed(A, 2000, { finished: 9000 }), run(A, 3000)];
    await commit({ runs });
    expect([await store.runs.dismiss(runs, 8000), await store.runs.dismiss(runs, 8000)]).toEqual([1, 0]);
    expect(await states()).toEqual(['dismissed failed 1', 'failed failed 1', 'succeeded succeeded 1']);
  });

  test('a run that is asked for twice is added once, and the leader is told', async () => {
    const { store, told } = await leading();
    const [one, two] = [pending(A, 1), pending(A, 2)];
    expect([await store.runs.ask([one]), await told('runs')]).toEqual([[one], [keyOf(one)]]);
    expect(await store.runs.ask([one, two])).toEqual([two]);
  });

  test('each retry sets the earlier outcome aside, newest first, unless that has changed since it was read', async () => {
    const { store, commit, list } = await leading();
    const first = failed(A, 1000, { error: 'first' });
    await commit({ runs: [first] });
    const retry = async (replaces, asked) =>
      (await store.runs.ask([pending(A, 1000, { asked, replaces })])).length;
    expect([await retry(first, 5000), await retry(first, 5001)]).toEqual([1, 0]);
    await commit({ runs: [onRecord(running(A, 1000, { asked: 5000 }))] });
    const second = failed(A, 1000, { error: 'second', finished: 5500 });
    await commit({ outcomes: [second] });
    expect([await retry(first, 6000), await retry(second, 6001)]).toEqual([0, 1]);
    expect(await list({ job: 'a' })).toMatchObject([
      { event: A, state: 'pending' },
      { event: asideId(A, 6001), state: 'retried', error: 'second' },
      { event: asideId(A, 5000), state: 'retried', error: 'first' },
    ]);
  });

  test('taking back a retry that has not begun brings back the earlier outcome, with its parts', async () => {
    const { store, commit, list } = await leading();
    const earlier = [run(A, 1, { parts: 1 }), failed(A, 2), failed(A, 3)];
    await commit({ runs: [...earlier, failed(B, 1, { kind: 'part', parent: A })] });
    const asked = [1, 2, 3, 4].map((due) =>
      pending(A, due, { asked: 5000, width: 1, replaces: earlier[due - 1] }),
    );
    await store.runs.ask(asked);
    expect(await list({ parent: earlier[0] })).toEqual([]);
    const unbegun = await store.runs.unbegun(5000);
    await commit({ runs: [onRecord(running(A, 3, { asked: 5000 }))] });
    expect(await store.runs.countAsked(5000)).toEqual(new Map(Object.entries({ pending: 3, running: 1 })));
    await store.runs.takeBack(unbegun);
    expect(
      (await list({ job: 'a' })).map(({ due, state, event }) => `${due} ${state} ${event === A}`),
    ).toEqual([...['3 running true', '3 retried false', '2 failed true', '1 succeeded true']]);
    expect(await list({ parent: earlier[0] })).toMatchObject([{ event: B }]);
  });

  test("the leader is told of the end of a run that is followed, and of a part's", async () => {
    const { commit, told } = await leading();
    const followed = { isFollowed: true };
    const part = { kind: 'part', parent: A };
    await commit({
      runs: [running(A, 1, followed), running(A, 2), running(B, 3, part), pending(A, 4, followed)],
    });
    await commit({ outcomes: [running(A, 1, { ...followed, child: '9' })] });
    expect(await told('runs')).toEqual([]);
    await commit({
      outcomes: [run(A, 1, followed), run(A, 2), failed(B, 3, part)],
      runs: [onRecord(missed(A, 4, followed)), missed(A, 5, followed)],
    });
    expect(await told('runs')).toEqual([1, 3, 4, 5].map((due) => `${due} ${A}`));
  });

  test('what an attempt saves is kept with its run, unless that attempt is over', async () => {
    const { store, commit, list } = await leading();
    const member = await join(store);
    const going = running(A, 1);
    await commit({ runs: [going] });
    expect([await member.save(going, AWKWARD), await member.save({ ...going, owner: 'p:0' }, '1')]).toEqual([
      true,
      false,
    ]);
    await commit({ outcomes: [failed(A, 1)] });
    expect([await member.save(going, '2'), await list()]).toEqual([
      false,
      [failed(A, 1, { saved: AWKWARD })],
    ]);
  });

  test("parts are made with their run's success, once, and not by an attempt that was stopped or has lost the run", async () => {
    const { store, commit, list } = await leading();
    await commit({ runs: [running(A, 1), running(A, 2), running(A, 3, { owner: 'p:2' })] });
    await store.runs.cancel({ event: A, due: 2 });
    const outcomes = [1, 2, 3].map((due) => run(A, due, { parts: 2, fanned: [['b', ['1', '2']]] }));
    await commit({ outcomes });
    await commit({ outcomes });
    expect(
      (await list({ job: 'b' })).map(({ due, parent, state, args }) => [due, parent, state, args]).sort(),
    ).toEqual([
      [1, A, 'pending', '1'],
      [1, A, 'pending', '2'],
    ]);
    expect((await list({ event: A })).map(({ state }) => state)).toEqual([
      'running',
      'cancelled',
      'succeeded',
    ]);
  });

  test('parts are counted by how they stand', async () => {
    const { store, commit } = await leading();
    const whole = run(A, 1, { parts: 3 });
    const parts = [run, failed, pending].map((make, n) =>
      make(eventId('b', `${n}`), 1, { kind: 'part', parent: A }),
    );
    await commit({ runs: [whole, ...parts] });
    expect(await store.runs.partsOf([whole])).toEqual([{ total: 3, succeeded: 1, failed: 1, pending: 1 }]);
    expect(await store.runs.failedParts(whole)).toBeUndefined();
    await store.runs.cancel(whole);
    expect(await store.runs.failedParts(whole)).toBe(2);
  });

  test('a failed part never counts as a success because it, or its run, has been asked for again', async () => {
    const { store, commit } = await leading();
    const wholes = [1, 2].map((due) => run(A, due, { parts: 1 }));
    const part = { kind: 'part', parent: A };
    await commit({ runs: [...wholes, failed(B, 1, part), failed(B, 2, part)] });
    const counts = () => Promise.all(wholes.map((whole) => store.runs.failedParts(whole)));
    expect(await counts()).toEqual([1, 1]);
    await store.runs.ask([
      pending(B, 1, { ...part, asked: 5000, width: 1, replaces: failed(B, 1, part) }),
      pending(A, 2, { asked: 5000, width: 1, replaces: wholes[1] }),
    ]);
    expect(await counts()).toEqual([undefined, undefined]);
    await commit({ runs: [onRecord(running(B, 1, { ...part, asked: 5000 }))] });
    await commit({ outcomes: [run(B, 1, part)] });
    expect(await counts()).toEqual([0, undefined]);
  });
}
