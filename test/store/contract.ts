import { expect, onTestFinished, test } from 'vitest';
import { eventId } from '../../src/store/ids.js';
import { GivenUpOn } from '../../src/store/register.js';
import { emptyBatch, LeaseLost } from '../../src/store/store.js';

const HOLDER = { host: 'web-1', pid: 7, process: '7 1', events: '0:0' };
const A = eventId('a', 'one');
const B = eventId('b', 'one');
/** Text that would break a query that it was spliced into. */
const AWKWARD = `it's "x" \\ ? $1 $& ; -- é😀`;

const event = (id, more = {}) => ({
  id,
  job: id.slice(0, -17),
  text: 'every 1 second',
  tz: undefined,
  stored: undefined,
  through: 999,
  anchor: undefined,
  last: undefined,
  next: 1000,
  since: 1000,
  used: undefined,
  ...more,
});

const run = (id, due, more = {}) => ({
  event: id,
  due,
  job: id.slice(0, -17),
  stored: undefined,
  until: undefined,
  outcome: 'succeeded',
  open: false,
  attempt: 1,
  started: due + 1,
  finished: due + 2,
  error: undefined,
  stack: undefined,
  host: 'web-1',
  child: undefined,
  ...more,
});
const running = (id, due) => run(id, due, { outcome: 'running', open: true, finished: undefined });

/** What every store must do. `place` gives a function that opens a clock, by name, in one new empty place. */
export function storeContract(place, { shared, hasSchedules = true }) {
  async function leading() {
    const opener = await place();
    const open = async (name = 'clock') => {
      const store = await opener(name);
      onTestFinished(() => store.close());
      return store;
    };
    const store = await open();
    const lease = await store.acquire(HOLDER, 60_000);
    const commit = async (batch) => (await lease.commit({ ...emptyBatch(), ...batch })).map(({ run }) => run);
    const dues = async (query = {}) => (await store.history({ limit: 5000, ...query })).map(({ due }) => due);
    return { store, lease, commit, dues, open };
  }

  test('events come back as they were saved', async () => {
    const { store, commit } = await leading();
    const awkward = event(eventId(AWKWARD, ''), { tz: 'Asia/Tokyo', stored: AWKWARD, next: Infinity });
    await commit({ added: [event(A), awkward] });
    const moved = { through: 5000, anchor: 5000, last: 5000, next: 6000, since: 4000, used: [[1000, 2000]] };
    const state = event(A, moved);
    await commit({ states: [state, state] });
    expect(await store.events()).toEqual([state, awkward]);
  });

  test.runIf(hasSchedules)('a cancel stands, though the leader had read the run before it', async () => {
    const { store, commit } = await leading();
    await commit({ claims: [running(A, 1000)] });
    expect(await store.cancel({ job: 'a' }, 2000)).toBe(1);
    await commit({ updates: [{ ...running(A, 1000), outcome: 'interrupted' }] });
    const retry = { ...running(A, 1000), attempt: 2 };
    expect(await commit({ updates: [retry] })).toEqual([retry]);
    expect(await store.history({ limit: 1 })).toMatchObject([
      { outcome: 'interrupted', attempt: 1, open: false, cause: 'cancelled' },
    ]);
  });

  test.runIf(hasSchedules)('and so it does when the run has been pruned meanwhile', async () => {
    const { store, lease, commit, dues } = await leading();
    await commit({ claims: [{ ...running(A, 1000), outcome: 'pending', attempt: 0 }, run(A, 2000)] });
    await store.cancel({ job: 'a' }, 2000);
    await lease.prune({ since: 0, runs: 1 }, 0);
    const claim = running(A, 1000);
    expect([await commit({ updates: [claim] }), await dues()]).toEqual([[claim], [2000]]);
  });

  test('a closed run that did not succeed is unalerted, and outlasts pruning, until a leader marks it', async () => {
    const { lease, commit, dues } = await leading();
    const failed = run(A, 1000, { outcome: 'failed', output: AWKWARD });
    const missed = run(A, 2000, { outcome: 'missed', finished: undefined });
    const retrying = run(B, 1000, { outcome: 'failed', open: true });
    await commit({ added: [event(A)], claims: [missed, failed, retrying, run(A, 3000), run(A, 4000)] });
    await lease.prune({ since: 0, runs: 1, keepsUnalerted: true }, 0);
    const alerts = lease.alertStore();
    expect([await alerts.unalerted(9), await alerts.unalerted(1)]).toEqual([[failed, missed], [failed]]);
    await alerts.write([failed, missed], new Map());
    await lease.prune({ since: 0, runs: 1, keepsUnalerted: true }, 0);
    expect([await alerts.unalerted(9), await dues({ event: A })]).toEqual([[], [4000]]);
    await commit({ updates: [{ ...retrying, open: false }] });
    expect(await alerts.unalerted(9)).toMatchObject([{ event: B }]);
  });

  test('the alert store finds successes, keeps notes, and is fenced', async () => {
    const { store, lease, commit } = await leading();
    await commit({ claims: [run(A, 1000), run(A, 2000), run(A, 3000, { outcome: 'failed' }), run(B, 1000)] });
    const alerts = lease.alertStore();
    const asked = Object.entries({ [A]: 1000, [B]: 1001 });
    expect(await alerts.successes(asked)).toEqual([run(A, 2000)]);
    await alerts.write([], new Map(Object.entries({ [AWKWARD]: 'old', gone: 'x' })));
    await alerts.write([], new Map(Object.entries({ [AWKWARD]: AWKWARD, gone: undefined })));
    const next = await store.acquire(HOLDER, 60_000);
    await expect(alerts.write([], new Map([['late', 'x']]))).rejects.toThrow(LeaseLost);
    expect(await next.alertStore().notes()).toEqual(new Map([[AWKWARD, AWKWARD]]));
  });

  test('a removed event keeps its state and its history', async () => {
    const { store, commit, dues } = await leading();
    await commit({ added: [event(A, { last: 1000 }), event(B)], claims: [run(A, 1000)] });
    await commit({ removed: [A] });
    expect(await store.events()).toEqual([event(B)]);
    expect(await store.removed([A, B])).toMatchObject([{ id: A, last: 1000 }]);
    expect(await dues({ job: 'a' })).toEqual([1000]);
    await commit({ added: [event(A)] });
    expect(await store.removed([A])).toEqual([]);
  });

  test.runIf(shared)(
    'a commit that awaits its time is seen by nobody until then, and dies with its store',
    async () => {
      const { store, lease, open } = await leading();
      const other = await open();
      const dues = async (from) => (await from.history({ limit: 9 })).map(({ due }) => due);
      function held(due) {
        let arrive = () => {};
        const moment = new Promise((resolve) => {
          arrive = resolve;
        });
        return { arrive, done: lease.commit({ ...emptyBatch(), claims: [run(A, due)] }, moment) };
      }
      const first = held(1000);
      const own = store.events();
      expect(await dues(other)).toEqual([]);
      first.arrive();
      expect(await Promise.all([first.done, own])).toEqual([[], []]);
      expect(await dues(other)).toEqual([1000]);

      const second = held(2000);
      await store.close();
      second.arrive();
      await expect(second.done).rejects.toThrow();
      await other.putRequests([{ id: 'id', target: 'a' }]);
      expect(await dues(other)).toEqual([1000]);
    },
  );

  test('a run is claimed once, and the rest of its batch still counts', async () => {
    const { commit, dues, store } = await leading();
    expect(await commit({ claims: [run(A, 1000)] })).toEqual([]);
    const again = running(A, 1000);
    expect(await commit({ claims: [again, running(A, 2000)] })).toEqual([again]);
    expect(await dues()).toEqual([2000, 1000]);
    expect(await store.openRuns()).toEqual([running(A, 2000)]);
  });

  test('a claim takes the place of a missed record', async () => {
    const { commit, store } = await leading();
    await commit({ claims: [run(A, 1000, { outcome: 'missed', until: 9000 })] });
    expect(await commit({ claims: [running(A, 1000)] })).toEqual([]);
    expect(await store.history({ limit: 9 })).toEqual([running(A, 1000)]);
  });

  test('an open run can be updated, and a closed one cannot', async () => {
    const { commit, store } = await leading();
    await commit({ claims: [running(A, 1000)] });
    const failed = run(A, 1000, {
      outcome: 'failed',
      attempt: 2,
      error: AWKWARD,
      stack: 'a\nb',
      child: '9 9',
    });
    await commit({ updates: [failed] });
    await commit({ updates: [run(A, 1000)] });
    expect(await store.history({ limit: 9 })).toEqual([failed]);
    expect(await store.openRuns()).toEqual([]);
  });

  test('an error with a NUL or half a surrogate pair does not fail the batch', async () => {
    const { commit, store } = await leading();
    await commit({ claims: [run(A, 1000, { error: 'a\0b\ud800c' })] });
    expect((await store.history({ limit: 1 }))[0].error).toMatch(/^a.b.c$/);
  });

  test('history is newest first, and can be narrowed', async () => {
    const { commit, dues } = await leading();
    const lookalike = eventId('a~b', '');
    const emoji = eventId(AWKWARD, '');
    const claims = [
      run(A, 1000, { outcome: 'timed-out' }),
      run(B, 2000, { stored: 's1' }),
      run(eventId('a', 'two'), 3000, { outcome: 'skipped' }),
      run(lookalike, 4000, { outcome: 'failed', open: true }),
      run(emoji, 4500),
      running(A, 5000),
    ];
    await commit({ claims });
    expect(await dues()).toEqual([5000, 4500, 4000, 3000, 2000, 1000]);
    expect(await dues({ limit: 2 })).toEqual([5000, 4500]);
    expect(await dues({ job: 'a' })).toEqual([5000, 3000, 1000]);
    expect(await dues({ job: AWKWARD })).toEqual([4500]);
    expect(await dues({ event: A })).toEqual([5000, 1000]);
    expect(await dues({ event: A, due: 1000 })).toEqual([1000]);
    expect(await dues({ stored: 's1' })).toEqual([2000]);
    expect(await dues({ failed: true })).toEqual([4000, 1000]);
    expect(await dues({ since: 3000, job: 'a' })).toEqual([5000, 3000]);
  });

  test("each event's latest run is found, open or not", async () => {
    const { commit, store } = await leading();
    await commit({ claims: [run(A, 1000), running(A, 2000), running(B, 1000), run(B, 3000)] });
    expect(await store.latestRuns([A, eventId('never', ''), B])).toEqual([running(A, 2000), run(B, 3000)]);
  });

  test('pruning keeps the newest runs, open runs, and the latest of a live event', async () => {
    const { commit, lease, dues, store } = await leading();
    const gone = eventId('gone', '');
    const many = Array.from({ length: 700 }, (_, index) => run(A, 10_000 + index));
    await commit({
      added: [event(A), event(B), event(gone)],
      claims: [running(A, 1), ...many, run(B, 10), run(B, 20), run(gone, 30)],
    });
    await commit({ removed: [gone] });
    while (!(await lease.prune({ since: 5000, runs: 3 }, 0)));
    expect(await dues()).toEqual([10_699, 10_698, 10_697, 20, 1]);
    expect(await store.removed([gone])).toEqual([]);
  });

  test("a large batch's runs are found in every way, before and after they are indexed, and are pruned", async () => {
    const { store, commit, lease, dues } = await leading();
    const ids = Array.from({ length: 600 }, (_, index) => eventId(`job${index % 2}`, String(index)));
    await commit({ added: ids.map((id) => event(id, { stored: id })) });
    for (const due of [1000, 2000, 3000]) {
      await commit({ claims: ids.map((id) => ({ ...running(id, due), stored: id })) });
      await commit({ updates: ids.map((id) => run(id, due, { stored: id })) });
      await lease.prune({ since: 0, runs: 9 }, 600);
    }
    const found = async () => [
      (await dues()).length,
      (await dues({ job: 'job1' })).length,
      await dues({ event: ids[7] }),
      await dues({ stored: ids[7], since: 1500 }),
      (await store.latestRuns(ids)).filter(({ due, open }) => due === 3000 && !open).length,
    ];
    expect(await found()).toEqual([1800, 900, [3000, 2000, 1000], [3000, 2000], 600]);
    while (!(await lease.prune({ since: 0, runs: 9 }, 0)));
    expect(await found()).toEqual([1800, 900, [3000, 2000, 1000], [3000, 2000], 600]);
    while (!(await lease.prune({ since: 0, runs: 1 }, 0)));
    expect(await found()).toEqual([600, 300, [3000], [3000], 600]);
  });

  test('many events that move together each keep their own start', async () => {
    const { store, commit } = await leading();
    const ids = Array.from({ length: 50 }, (_, index) => eventId(AWKWARD, String(index))).sort();
    await commit({ added: ids.map((id) => event(id)) });
    const states = ids.map((id, index) => event(id, { through: 1000, last: 1000, next: 2000, since: index }));
    await commit({ states });
    expect((await store.events()).sort((a, b) => a.since - b.since)).toEqual(states);
  });

  test('a stretch is as old as its end', async () => {
    const { commit, lease, dues } = await leading();
    await commit({ claims: [run(A, 1000), run(A, 2000, { outcome: 'missed', until: 8000 }), run(A, 9000)] });
    expect(await dues({ since: 5000 })).toEqual([9000, 2000]);
    await lease.prune({ since: 5000, runs: 9 }, 0);
    expect(await dues()).toEqual([9000, 2000]);
  });

  test.runIf(hasSchedules)(
    'a stored one-off goes with its history, once it is over and nothing has touched it since',
    async () => {
      const { store, lease, commit } = await leading();
      const cases = {
        spent: {},
        'set lately': { changed: 6000 },
        'finished lately': { run: { finished: 6000 } },
        'being retried': { run: { open: true } },
        'given a new time': { event: { next: 9000 } },
        'not a one-off': { event: { text: 'every 1 second; limit 1', kind: undefined, counted: 1 } },
        'set after the last look': {},
      };
      const record = (id) => ({ id, job: 'a', definition: '{}', changed: cases[id].changed ?? 0 });
      const ids = Object.keys(cases);
      await store.putSchedules(ids.map(record));

      await commit({
        added: ids.map((id) =>
          event(eventId('a', id), {
            stored: id,
            text: 'once at 1970-01-01',
            kind: 'once',
            next: Infinity,
            ...cases[id].event,
          }),
        ),
        claims: ids.map((id) => run(eventId('a', id), 1000, { stored: id, ...cases[id].run })),
        checked: (await store.dueIndex.take(ids)).schedules,
      });
      await store.putSchedules([{ ...record('set after the last look'), definition: '{"a":1}' }]);
      while (!(await lease.prune({ since: 5000, runs: 9 }, 0)));
      const kept = ids.slice(1).sort();
      const events = await store.events();
      for (const rows of [events, await store.history({ limit: 9 })])
        expect(rows.map(({ stored }) => stored).sort()).toEqual(kept);
      expect((await store.schedules({})).map(({ id }) => id)).toEqual(kept);
      expect((await store.dueIndex.take(await store.dueIndex.unseen(9))).schedules).toContainEqual(
        expect.objectContaining({ id: 'spent', definition: undefined }),
      );
      expect(events.flatMap(({ counted }) => counted ?? [])).toEqual([1]);
    },
  );

  test("a backfill's run takes the place of the one that it sets aside, and both outlast older runs", async () => {
    const { store, lease, commit } = await leading();
    const aside = eventId('a', 'aside');
    const failed = [1000, 2000, 3000, 4000].map((due) => run(A, due, { outcome: 'failed' }));
    await commit({ added: [event(A)], claims: failed });
    // The second has been done again since it was read.
    const setAside = [
      [1000, 1002],
      [2000, 7],
    ].map(([due, finished]) => ({ event: A, due, finished, to: aside, asked: 6000 }));
    const refused = await commit({
      setAside,
      claims: [1000, 2000].map((due) => run(A, due, { asked: 6000 })),
    });
    expect(refused.map(({ due }) => due)).toEqual([2000]);
    const left = async (since) => {
      while (!(await lease.prune({ since, runs: 1 }, 0)));
      return (await store.history({ job: 'a', limit: 9 }))
        .map(({ due, outcome }) => `${due} ${outcome}`)
        .sort();
    };
    expect(await left(5000)).toEqual(['1000 failed', '1000 succeeded', '4000 failed']);
    expect(await left(100_000)).toEqual(['4000 failed']);
  });

  test('pruning reaches every event', async () => {
    const { commit, lease, dues } = await leading();
    const ids = Array.from({ length: 130 }, (_, index) => eventId(`job${index}`, ''));
    await commit({ claims: ids.flatMap((id) => [run(id, 1000), run(id, 2000)]) });
    while (!(await lease.prune({ since: 0, runs: 1 }, 0)));
    expect(await dues()).toEqual(ids.map(() => 2000));
  });

  test('pruning stays with a busy event until it is within its number, however many others wait', async () => {
    const { commit, lease, dues } = await leading();
    const others = Array.from({ length: 500 }, (_, index) => run(eventId(`job${index}`, ''), 1000));
    await commit({ claims: [...others, ...Array.from({ length: 700 }, (_, n) => run(A, 1000 * (n + 1)))] });
    for (let step = 0; step < 4; step++) await lease.prune({ since: 0, runs: 2 }, 0);
    expect(await dues({ job: 'a' })).toEqual([700_000, 699_000]);
  });

  test.runIf(hasSchedules)('a schedule is unseen until a leader has checked it as it is', async () => {
    const { store, commit } = await leading();
    const { dueIndex } = store;
    const read = async (...ids) => (await dueIndex.take(ids)).schedules;
    expect(await store.changes(0)).toBeUndefined();
    const one = { id: '1', job: 'a', definition: JSON.stringify({ args: AWKWARD }) };
    const two = { id: '2', job: 'b', definition: '{}' };
    await store.putSchedules([
      { ...one, guess: 9 },
      { ...two, guess: 5 },
    ]);
    const first = await store.changes(0);
    expect([await dueIndex.unseen(9), await dueIndex.unseen(1)]).toEqual([['2', '1'], ['2']]);
    const asRead = await read('1', '2');
    expect(await dueIndex.take(['1', '2', '3'])).toMatchObject({
      schedules: [one, two],
      unseen: ['1', '2'],
      atStart: [],
      events: [],
    });
    expect(first).toMatchObject({ unseen: 5, hasRequests: false });
    expect(await store.schedules({ job: 'b' })).toEqual([two]);

    await store.putSchedules([one, { ...two, definition: undefined }]);
    await commit({ checked: asRead });
    expect(await dueIndex.unseen(9)).toEqual(['2']);
    expect(await read('2')).toMatchObject([{ ...two, definition: undefined }]);
    expect([await store.schedules({}), await dueIndex.ids('1', 9)]).toEqual([[one], ['2']]);
    await commit({ checked: await read('2') });
    expect([await dueIndex.unseen(9), await dueIndex.ids('', 9)]).toEqual([[], ['1']]);
    expect(await store.changes((await store.changes(0)).revision)).toBeUndefined();
  });

  test.runIf(hasSchedules)("stored schedules' events are found by when they are due", async () => {
    const { store, commit } = await leading();
    const { dueIndex } = store;
    const [c, d] = [eventId('c', ''), eventId('d', '')];
    const boot = event(d, { stored: 'z', next: Infinity, text: '@reboot' });
    await store.putSchedules([{ id: 'z', job: 'd', definition: '{}' }]);
    await commit({
      atStart: [{ ids: ['z'], is: true }],
      context: ['UTC'],
      added: [event(A, { stored: 'x' }), event(B, { stored: 'y' }), event(c), boot],
    });
    const [first] = await dueIndex.due({ next: -1, event: '' }, 1000, 1);
    expect(first).toEqual({ next: 1000, event: A, job: 'a', stored: 'x' });
    expect(await dueIndex.due(first, 1000, 9)).toMatchObject([{ event: B }]);
    expect(await dueIndex.due(first, 999, 9)).toEqual([]);
    expect([await dueIndex.atStart(), await dueIndex.fileEvents(), await dueIndex.context()]).toEqual([
      ['z'],
      [event(c)],
      'UTC',
    ]);
    expect((await dueIndex.take(['z'])).events).toEqual([boot]);
  });

  test('runs are found by their job and state, a page at a time, and a dismissal keeps them', async () => {
    const { store, commit } = await leading();
    const over = (outcome, finished, more) => ({ outcome, open: false, finished, ...more });
    const stored = eventId('a', 'stored');
    await commit({
      added: [event(A), event(B)],
      claims: [
        run(A, 1000, over('failed', 1500)),
        run(stored, 2000, over('timed-out', 9000, { stored: 'x' })),
        run(stored, 3000, over('succeeded', 3500, { stored: 'x' })),
        run(A, 3000, over('interrupted', 3500, { cause: 'cancelled' })),
        run(A, 4000, { outcome: 'running', open: true, owner: 'abc:1z' }),
        run(B, 5000, over('succeeded', 5500)),
      ],
      outlines: ['old', 'new'],
    });
    const dues = async (query) =>
      (await store.history({ job: 'a', limit: 9, ...query })).map(({ due }) => due);
    expect(await dues()).toEqual([4000, 3000, 3000, 2000, 1000]);
    const [, second] = await store.history({ job: 'a', limit: 2 });
    expect(await dues({ before: second })).toEqual([3000, 2000, 1000]);
    for (const [state, found] of Object.entries({
      failed: [2000, 1000],
      cancelled: [3000],
      succeeded: [3000],
      running: [4000],
      waiting: [],
    }))
      expect(await dues({ state }), state).toEqual(found);
    const { queries } = store;
    expect([
      await queries.jobs('events', 9),
      await queries.jobs('failures', 9),
      await queries.outline(),
    ]).toEqual([['a', 'b'], ['a'], 'new']);
    expect(await queries.fileEvents({ after: event(A), limit: 9 })).toEqual([event(B)]);
    expect(await queries.openCounts()).toMatchObject([
      { job: 'a', state: 'running', process: 'abc', runs: 1 },
    ]);

    expect((await queries.recentRuns([B, A, 'none'], 2)).map((runs) => runs.map(({ due }) => due))).toEqual([
      [5000],
      [4000, 3000],
      [],
    ]);

    const marks = await queries.marks({ since: 0, before: { due: 5000, event: '' }, limit: 9 });
    expect(marks.map(({ state }) => state).sort()).toEqual([
      'cancelled',
      'failed',
      'failed',
      'running',
      'succeeded',
    ]);
    expect([await store.dismiss(marks, 8000), await store.dismiss(marks, 8000)]).toEqual([1, 0]);
    expect([
      await dues({ state: 'failed' }),
      await dues({ state: 'dismissed' }),
      await dues({ failed: true }),
    ]).toEqual([[2000], [1000], [3000, 2000, 1000]]);
  });

  test('a lifted pause stays until the clock has seen it', async () => {
    const { store, commit } = await leading();
    await store.putPause({ target: 'never paused', resumed: 5 });
    await store.putPause({ target: 'a', resumed: undefined });
    expect(await store.paused()).toEqual(['a']);
    await store.putPause({ target: 'a', resumed: 7 });
    await store.putPause({ target: 'a', resumed: 9 });
    expect(await store.paused()).toEqual([]);
    const { pauses, revision } = await store.changes(0);
    expect(pauses).toEqual([{ target: 'a', resumed: 7 }]);
    await commit({ seen: [revision] });
    expect((await store.changes(0)).pauses).toEqual([]);
  });

  test('a request is open until it is answered', async () => {
    const { store, commit } = await leading();
    await store.putRequests([{ id: 'r', target: 'a' }]);
    expect(await store.openRequests(9)).toEqual([{ id: 'r', target: 'a' }]);
    expect((await store.answers(['r']))[0]).toBeUndefined();
    const answer = { request: 'r', event: A, due: 1001 };
    await commit({ answers: [answer] });
    expect(await store.openRequests(9)).toEqual([]);
    expect((await store.answers(['r']))[0]).toEqual(answer);
    await store.dropRequests(['r']);
    expect((await store.answers(['r']))[0]).toBeUndefined();
  });

  test('a lease that was replaced or released can do nothing', async () => {
    const { store, lease, commit, dues } = await leading();
    const second = await store.acquire(HOLDER, 60_000);
    await expect(commit({ claims: [running(A, 1000)] })).rejects.toThrow(LeaseLost);
    await expect(lease.renew()).rejects.toThrow(LeaseLost);
    await lease.release();
    expect(await store.holder()).toEqual(HOLDER);
    await second.renew();
    await second.release();
    expect(await store.holder()).toBeUndefined();
    await expect(second.commit({ ...emptyBatch(), claims: [running(A, 1000)] })).rejects.toThrow(LeaseLost);
    expect(await dues()).toEqual([]);
  });

  test('a renamed job has the history and the pause of its former name, up to the rename', async () => {
    const { store, commit, dues } = await leading();
    const reused = eventId('a', 'two');
    await store.putPause({ target: 'a', resumed: undefined });
    const renames = [{ job: 'b', former: 'a', time: 1500 }];
    await commit({
      renames,
      claims: [run(A, 1000), run(A, 2000, { job: 'b' }), run(B, 3000), run(reused, 4000)],
    });
    expect(await dues({ job: 'b' })).toEqual([3000, 2000, 1000]);
    expect(await dues({ job: 'a' })).toEqual([4000, 1000]);
    expect([await store.paused(), await store.renames()]).toEqual([['b'], renames]);
  });

  test('an edited event is found by its spelling once it is removed', async () => {
    const { store, commit } = await leading();
    expect(await store.hasAnyJob(['a'])).toBeUndefined();
    const edited = event(A, { spelling: B, hostZone: 'Asia/Tokyo', carried: { next: 2, due: 1 } });
    await commit({ added: [edited] });
    expect([await store.hasAnyJob(['x', 'a']), await store.hasAnyJob(['x'])]).toEqual([true, false]);
    await commit({ removed: [A] });
    expect(await store.removed([B])).toEqual([edited]);
  });

  test.runIf(hasSchedules)('setting a schedule again moves its time only if it differs', async () => {
    const { store } = await leading();
    const times = [];
    for (const [definition, changed] of [
      ['{}', 1],
      ['{}', 2],
      ['{"a":1}', 3],
    ]) {
      await store.putSchedules([{ id: '1', job: 'a', definition, changed }]);
      times.push((await store.schedules({}))[0].changed);
    }
    expect(times).toEqual([1, 1, 3]);
  });

  test.runIf(hasSchedules)(
    'a claim stands only while its schedule has the version that was read',
    async () => {
      const { store, lease } = await leading();
      const ids = ['changed', 'removed', 'same'];
      await store.putSchedules(ids.map((id) => ({ id, job: 'a', definition: '{}' })));
      const { schedules } = await store.dueIndex.take(ids);
      await store.putSchedules(
        ['changed', 'same'].map((id) => ({ id, job: 'a', definition: id === 'same' ? '{}' : '{"a":1}' })),
      );
      expect(await store.removeSchedules({ id: 'removed' }, 5)).toBe(1);
      const claims = (due) =>
        schedules.map(({ id, version }) => ({ ...running(eventId('a', id), due), stored: id, version }));
      const refusals = await lease.commit({ ...emptyBatch(), claims: claims(1000) });
      expect(refusals.map(({ why, run }) => `${run.stored} ${why}`).sort()).toEqual([
        'changed changed',
        'removed changed',
      ]);
      const states = async (runs) =>
        (await store.runs(runs)).map(({ outcome, attempt }) => `${outcome} ${attempt}`);
      expect(await states(claims(1000))).toEqual(['pending 0', 'pending 0', 'running 1']);

      const offers = claims(2000);
      await lease.commit({
        ...emptyBatch(),
        claims: offers.map((run) => ({ ...run, outcome: 'pending', attempt: 0, offered: 1 })),
      });
      const worker = await join(store);
      await worker.claim(offers, `${worker.id}:0`, 'w', 5);
      expect(await states(offers)).toEqual(['pending 0', 'pending 0', 'running 1']);
    },
  );

  test.runIf(hasSchedules)(
    'a run that its asker has closed cannot be claimed, and one that is claimed cannot be closed',
    async () => {
      const { store, lease, commit } = await leading();
      const runs = [1001, 1002].map((due) => running(A, due));
      await commit({ claims: runs.map((run) => ({ ...run, outcome: 'pending', attempt: 0 })) });
      expect(await store.skipIfPending(runs[0], 'why')).toBe(true);
      expect(await lease.commit({ ...emptyBatch(), updates: runs })).toEqual([
        { why: 'closed', run: runs[0] },
      ]);
      expect(await store.skipIfPending(runs[1], 'why')).toBe(false);
    },
  );

  test("a trigger's run is not pruned until its asker has it", async () => {
    const { store, lease, commit, dues } = await leading();
    await store.putRequests([{ id: 'r', target: 'a' }]);
    await commit({
      claims: [1001, 1002, 1003].map((due) => run(A, due)),
      answers: [{ request: 'r', event: A, due: 1001 }],
    });
    await lease.prune({ since: 0, runs: 1 }, 0);
    expect(await dues()).toContain(1001);
    await store.dropRequests(['r']);
    await lease.prune({ since: 0, runs: 1 }, 0);
    expect(await dues()).toEqual([1003]);
  });

  const join = (store, record = {}) =>
    store.register.join({ role: 'clock', ...HOLDER, ...record }, { jobs: ['a'], handler: false }, 60_000);

  test('a process reports on its own claims without the lease, until it has left', async () => {
    const { store, lease, commit } = await leading();
    const member = await join(store);
    const owner = `${member.id}:1`;
    await commit({ claims: [1000, 2000, 3000].map((due) => ({ ...running(A, due), owner })) });
    await lease.release();
    await member.say({ role: 'clock', ...HOLDER, stopping: true });
    expect(await store.register.sweep()).toMatchObject([{ id: member.id, stopping: true }]);
    await member.report([
      run(A, 1000, { owner }),
      run(A, 2000, { owner: `${member.id}:0` }),
      run(A, 9000, { owner }),
    ]);
    await member.leave();
    await expect(member.report([run(A, 3000, { owner })])).rejects.toThrow(GivenUpOn);
    const runs = await store.runs([1000, 2000, 3000, 9000].map((due) => ({ event: A, due })));
    expect(runs.map(({ outcome }) => outcome)).toEqual(['succeeded', 'running', 'running']);
    expect(await store.register.living()).toEqual([]);
  });

  test.runIf(shared)('an offer is claimed by one worker, once, unless it was recalled', async () => {
    const { store, commit, open } = await leading();
    const [one, two] = [await join(await open()), await join(await open())];
    const pending = (due) => run(A, due, { outcome: 'pending', open: true, attempt: 0, offered: 1 });
    await commit({ claims: [pending(1000), pending(2000)] });
    await commit({ recalls: [{ event: A, due: 2000 }] });
    const offers = [1000, 1000, 2000, 3000].map((due) => ({ event: A, due, attempt: 1 }));
    const claim = (member, number) => member.claim(offers, `${member.id}:${number}`, 'w', 5);
    const claimed = [{ due: 1000, job: 'a', outcome: 'running', attempt: 1, host: 'w', offered: undefined }];
    expect(await claim(one, 1)).toMatchObject(claimed);
    expect(await claim(one, 1)).toMatchObject(claimed);
    expect([await claim(one, 2), await claim(two, 1), await one.cancelled()]).toEqual([[], [], []]);
    await commit({ recalls: [{ event: A, due: 1000 }] });
    expect([await one.cancelled(), await two.cancelled()]).toEqual([[{ event: A, due: 1000 }], []]);
    expect(await store.register.abilities(one.id)).toEqual({ jobs: ['a'], handler: false });
  });

  test.runIf(shared)('a process that shows no sign of life is given up on', async () => {
    const { store, open } = await leading();
    const other = await open();
    const gone = await other.register.join({ role: 'worker', ...HOLDER }, { jobs: [], handler: false }, 1000);
    const staying = await join(store);
    await other.close();
    await expect.poll(async () => (await store.register.sweep()).map(({ id }) => id)).toEqual([staying.id]);
    expect([gone.remaining() > 0, staying.remaining() > 0]).toEqual([false, true]);
  });

  test.runIf(shared)('one holder at a time', async () => {
    const { lease, open } = await leading();
    const other = await open();
    expect(await other.acquire({ ...HOLDER, pid: 8 }, 60_000)).toBeUndefined();
    expect(await other.holder()).toEqual(HOLDER);
    await lease.release();
    expect(await other.acquire({ ...HOLDER, pid: 8 }, 60_000)).toBeDefined();
    expect(await other.holder()).toMatchObject({ pid: 8 });
  });

  test.runIf(shared)('clocks of different names do not meet', async () => {
    const { store, commit, open } = await leading();
    await commit({ added: [event(A)], claims: [running(A, 1000)] });
    await store.putSchedules([{ id: '1', job: 'a', definition: '{}' }]);
    await store.putPause({ target: 'a', resumed: undefined });
    const other = await open(AWKWARD.replace('\\', ''));
    expect(await other.holder()).toBeUndefined();
    expect(await other.acquire(HOLDER, 60_000)).toBeDefined();
    const all = [
      other.events(),
      other.openRuns(),
      other.history({ limit: 9 }),
      other.schedules({}),
      other.paused(),
    ];
    expect((await Promise.all(all)).flat()).toEqual([]);
  });
}
