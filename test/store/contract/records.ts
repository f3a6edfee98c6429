import { expect, test } from 'vitest';
import { eventId } from '../../../src/store/ids.js';
import { LOT } from '../../../src/store/notices.js';
import { scheduleTarget } from '../../../src/store/records.js';
import { A, AWKWARD, B, event, type Leading, run, schedule } from './parts.js';

/** Events, stored schedules, notices, pauses, permits and requests. */
export function recordsContract(leading: Leading) {
  test('events come back as they were saved', async () => {
    const { store, commit } = await leading();
    const awkward = event(eventId(AWKWARD, ''), { tz: 'Asia/Tokyo', stored: AWKWARD, next: Infinity });
    await commit({ events: [event(A), awkward] });
    const moved = { through: 5000, anchor: 5000, last: 5000, next: 6000, since: 4000, used: [[1000, 2000]] };
    const state = event(A, { ...moved, counted: 1 });
    await commit({ events: [state, state] });
    expect([await store.events.find(A), await store.events.find(awkward.id)]).toEqual([state, awkward]);
  });

  test('many events that move together each keep their own start', async () => {
    const { store, commit } = await leading();
    const ids = Array.from({ length: 50 }, (_, index) => eventId(AWKWARD, String(index))).sort();
    await commit({ events: ids.map((id, since) => event(id, { since })) });
    const advanced = ids.map((id, since) => event(id, { through: 1000, last: 1000, next: 2000, since }));
    await commit({ advanced: [...advanced, advanced[0]] });
    expect(await store.events.ofFile()).toEqual(advanced);
  });

  test('a removed event keeps its state and its history, but that of a stored one-off goes', async () => {
    const { store, commit, dues } = await leading();
    const oneOff = event(eventId('c', ''), { kind: 'once', stored: 'x' });
    await commit({ events: [event(A, { last: 1000 }), event(B), oneOff], runs: [run(A, 1000)] });
    await commit({ removed: [event(A), oneOff] });
    expect([await store.events.ofFile(), await store.events.storedIds()]).toEqual([[event(B)], []]);
    expect(await store.events.removed([A, B, oneOff.id])).toMatchObject([{ id: A, last: 1000 }]);
    expect(await dues({ job: 'a' })).toEqual([1000]);
    await commit({ events: [event(A)] });
    expect(await store.events.removed([A])).toEqual([]);
  });

  test('an edited event is found by its spelling once it is removed', async () => {
    const { store, commit } = await leading();
    const { events } = store;
    expect(await events.hasAnyJob(['a'])).toBeUndefined();
    const edited = event(A, { spelling: B, hostZone: 'Asia/Tokyo', carried: { next: 2, due: 1 } });
    await commit({ events: [edited] });
    expect([await events.hasAnyJob(['x', 'a']), await events.hasAnyJob(['x'])]).toEqual([true, false]);
    await commit({ removed: [edited] });
    expect(await events.removed([B])).toEqual([edited]);
  });

  test("a reader without the clock file finds its events, and the leader's latest notes", async () => {
    const { store, commit } = await leading();
    const { events } = store;
    await commit({
      events: [event(A), event(B), event(eventId('c', ''), { stored: 'x' })],
      notes: [{ outline: 'old' }, { outline: 'new' }, { context: AWKWARD }],
    });
    expect([await events.jobs(9), await events.outline(), await events.context()]).toEqual([
      ['a', 'b'],
      'new',
      AWKWARD,
    ]);
    expect(await events.ofFile({ after: event(A), limit: 9 })).toEqual([event(B)]);
    expect(await events.ofFile({ job: 'a' })).toEqual([event(A)]);
  });

  test("stored schedules' events are found by when they are due, and by their schedule", async () => {
    const { store, commit } = await leading();
    const boot = event(eventId('d', ''), { stored: 'z', next: Infinity, text: '@reboot' });
    const gone = event(eventId('e', ''), { stored: 'z' });
    const stored = [event(A, { stored: 'x', kind: 'once' }), event(B, { stored: 'y' }), boot, gone];
    await commit({ events: [...stored, event(eventId('c', ''))], runs: [run(B, 1, { stored: 'y' })] });
    await commit({ removed: [gone] });
    const [first] = await store.events.due({ next: -1, event: '' }, 1000, 1);
    expect(first).toEqual({ next: 1000, event: A, job: 'a', stored: 'x', kind: 'once' });
    expect(await store.events.due(first, 1000, 9)).toMatchObject([{ event: B }]);
    expect(await store.events.due(first, 999, 9)).toEqual([]);
    expect(await store.schedules.take(['z'])).toMatchObject({ events: [boot], removed: [gone] });
    expect((await store.schedules.take(['x', 'y'])).withRuns).toEqual(new Set(['y']));
  });

  test('each set and each removal leaves a notice, until a leader has dealt with that very one', async () => {
    const { store, commit, told } = await leading();
    const { notices, schedules } = store;
    const idle = await notices.poll();
    expect(idle.streams).toEqual([]);
    const one = schedule(AWKWARD, { definition: JSON.stringify({ args: AWKWARD }) });
    const two = schedule('2', { job: 'b' });
    await schedules.put([
      { ...one, guess: 1e9 },
      { ...two, guess: 5 },
    ]);
    const { streams, mark } = await notices.poll(idle.mark);
    expect(streams.map(({ topic, job }) => `${topic} ${job}`).sort()).toEqual(['later a', 'schedules b']);
    expect((await notices.poll(mark)).streams).toEqual([]);
    const done = (await notices.read(streams.map((stream) => ({ ...stream, limit: 9 })))).flat();
    expect(done.flatMap(({ items }) => items).sort()).toEqual(['2', AWKWARD]);
    expect((await schedules.take([AWKWARD, '2', '3'])).schedules).toMatchObject([two, one]);
    expect(await schedules.list({ job: 'b' })).toMatchObject([two]);

    expect(await schedules.remove({ id: '2' }, 5)).toBe(1);
    await commit({ done });
    expect((await notices.poll(mark)).streams).toHaveLength(1);
    expect([await told('schedules'), await schedules.list({})]).toMatchObject([['2'], [one]]);
    expect((await notices.poll()).streams).toEqual([]);
  });

  test('a notice that comes after all others have been deleted is still news', async () => {
    const { store, told } = await leading();
    await store.schedules.put([schedule('1')]);
    const { mark } = await store.notices.poll();
    await told('later');
    await store.schedules.put([schedule('2')]);
    expect((await store.notices.poll(mark)).streams).toMatchObject([{ topic: 'later', job: 'a' }]);
  });

  test('a long list is told of in lots, which are smaller where there is more to read', async () => {
    const { store } = await leading();
    const many = (job, count, definition) =>
      Array.from({ length: count }, (_, n) => schedule(`${job}${n}`, { job, definition }));
    await store.schedules.put([...many('a', LOT + 1, '{}'), ...many('b', 6, 'x'.repeat(99_000))]);
    const lots = await store.notices.read(
      ['a', 'b'].map((job) => ({ topic: 'later', job, from: 0, limit: 9 })),
    );
    expect(lots.map((some) => some.map(({ items }) => items.length).sort())).toEqual([
      [1, LOT],
      [1, 5],
    ]);
  });

  test('setting a schedule again moves its time and its version only if it differs', async () => {
    const { schedules } = (await leading()).store;
    const set = async (definition, changed) => {
      await schedules.put([schedule('1', { definition, changed })]);
      return (await schedules.find(['1']))[0];
    };
    const [first, same, edited] = [await set('{}', 1), await set('{}', 2), await set('{"a":1}', 3)];
    expect([same, edited]).toMatchObject([first, { changed: 3, born: first.born }]);
    expect([first.changed, edited.version === first.version]).toEqual([1, false]);
    const next = schedule('1', { definition: '{"a":2}' });
    expect([await schedules.replace(first, next), await schedules.replace(edited, next)]).toEqual([
      false,
      true,
    ]);
    await schedules.remove({ id: '1' }, 5);
    expect((await set('{}', 1)).born).not.toBe(first.born);
  });

  test('schedules are counted by job, a page at a time', async () => {
    const { schedules } = (await leading()).store;
    await schedules.put([schedule('1'), schedule('2'), schedule('3'), schedule('4', { job: 'b' })]);
    expect([
      await schedules.jobs(9),
      await schedules.count('a', '', 2),
      await schedules.count('a', '2', 2),
    ]).toEqual([['a', 'b'], { count: 2, last: '2' }, { count: 1 }]);
  });

  test('a lifted pause stays until the clock has seen it, and one that was made anew stays after that', async () => {
    const { store, commit, told } = await leading();
    const { pauses } = store;
    await pauses.put({ target: 'never paused', resumed: 5 });
    await pauses.put({ target: 'a' });
    expect([await pauses.paused(), await told('pauses')]).toEqual([['a'], ['\ta', '\tnever paused']]);
    await pauses.put({ target: 'a', resumed: 7 });
    await pauses.put({ target: 'a', resumed: 9 });
    const done = await pauses.records();
    expect([await pauses.paused(), done]).toEqual([[], [{ target: 'a', resumed: 7 }]]);
    await commit({ done });
    expect(await pauses.records()).toEqual([]);
    await pauses.put({ target: 'a' });
    await commit({ done });
    expect(await pauses.paused()).toEqual(['a']);
  });

  test('removing a schedule lifts its own pause, and not that of a job with its id', async () => {
    const { pauses, schedules } = (await leading()).store;
    await schedules.put([schedule('a')]);
    for (const target of ['a', scheduleTarget('a')]) await pauses.put({ target, until: 9 });
    expect(await pauses.ending(9, 5)).toHaveLength(2);
    await schedules.remove({ id: 'a' }, 5);
    expect([await pauses.paused(undefined, 5), await pauses.page('', 9, 9)]).toEqual([['a'], []]);
  });

  test('a permit counts until its end', async () => {
    const { lease, commit } = await leading();
    const [one, two] = ['1', '2'].map((id) => ({ id, rate: AWKWARD, every: 1000 }));
    await commit({ permits: [one, two] });
    await commit({ permits: [one, { ...one, until: 2000 }] });
    expect([(await lease.permits(2000)).length, await lease.permits(2001)]).toEqual([2, [two]]);
  });

  test('a request is open until it is answered', async () => {
    const { store, lease } = await leading();
    const { requests } = store;
    await requests.put('r', { job: AWKWARD });
    expect([await requests.open(), await requests.answerTo('r')]).toEqual([
      new Map([['r', { job: AWKWARD }]]),
      undefined,
    ]);
    await requests.answer('r', { runs: 2 }, lease.epoch);
    expect([await requests.open(), await requests.answerTo('r')]).toEqual([new Map(), { runs: 2 }]);
    await requests.drop('r');
    expect(await requests.answerTo('r')).toBeUndefined();
  });
}
