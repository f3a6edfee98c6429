import { expect, test } from 'vitest';
import { emptyBatch } from '../../../src/store/lease.js';
import { GivenUpOn, LeaseLost } from '../../../src/store/trouble.js';
import {
  A,
  AWKWARD,
  event,
  HOLDER,
  join,
  type Leading,
  offered,
  pending,
  run,
  running,
  schedule,
} from './parts.js';

/** The lease, the register, and what one process sees of another. */
export function processesContract(leading: Leading, shared: boolean) {
  test('a lease that was replaced or released can do nothing', async () => {
    const { store, lease, commit, dues } = await leading();
    const second = await store.acquire(HOLDER, 60_000);
    await expect(commit({ runs: [running(A, 1000)] })).rejects.toThrow(LeaseLost);
    await expect(lease.renew()).rejects.toThrow(LeaseLost);
    await lease.release();
    expect(await store.holder()).toEqual(HOLDER);
    await second.renew();
    await second.release();
    expect(await store.holder()).toBeUndefined();
    await expect(second.commit({ ...emptyBatch(), runs: [running(A, 1000)] })).rejects.toThrow(LeaseLost);
    expect(await dues()).toEqual([]);
  });

  test('a process reports on its own claims without the lease, until it has left', async () => {
    const { store, lease, commit } = await leading();
    const member = await join(store);
    const owner = `${member.id}:1`;
    await commit({ runs: [1000, 2000, 3000].map((due) => running(A, due, { owner })) });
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
    const runs = await store.runs.find([1000, 2000, 3000, 9000].map((due) => ({ event: A, due })));
    expect(runs.map(({ outcome }) => outcome)).toEqual(['succeeded', 'running', 'running']);
    expect(await store.register.living()).toEqual([]);
  });

  test.runIf(shared)(
    'a commit that awaits its time is seen by nobody until then, and dies with its store',
    async () => {
      const { store, lease, open } = await leading();
      const other = await open();
      const dues = async () => (await other.history.list({ limit: 9 })).map(({ due }) => due);
      function held(due) {
        let arrive = () => {};
        const moment = new Promise((resolve) => {
          arrive = resolve;
        });
        return { arrive, done: lease.commit({ ...emptyBatch(), runs: [run(A, due)] }, moment) };
      }
      const first = held(1000);
      const own = store.events.ofFile();
      expect(await dues()).toEqual([]);
      first.arrive();
      expect(await Promise.all([first.done, own])).toEqual([[], []]);
      expect(await dues()).toEqual([1000]);

      const second = held(2000);
      await store.close();
      second.arrive();
      await expect(second.done).rejects.toThrow();
      await other.requests.put('id', {});
      expect(await dues()).toEqual([1000]);
    },
  );

  test.runIf(shared)('an offer is claimed by one worker, once, unless it was recalled', async () => {
    const { store, commit, open } = await leading();
    const [one, two] = [await join(await open()), await join(await open())];
    await commit({ runs: [offered(A, 1000), offered(A, 2000), offered(A, 4000, { attempt: 1 })] });
    await commit({ recalls: [{ event: A, due: 2000, stops: false }] });
    const offers = [1000, 2000, 3000, 4000].map((due) => ({ event: A, due, attempt: 1 }));
    const claim = (member, number) => member.claim(offers, `${member.id}:${number}`, 'w', 5);
    const claimed = [{ due: 1000, job: 'a', state: 'running', outcome: 'running', attempt: 1, host: 'w' }];
    expect(await claim(one, 1)).toMatchObject(claimed);
    expect(await claim(one, 1)).toMatchObject(claimed);
    expect([await claim(one, 2), await claim(two, 1), await one.going()]).toEqual([
      [],
      [],
      [{ event: A, due: 1000, state: 'running' }],
    ]);
    await commit({ recalls: [{ event: A, due: 1000, stops: true }] });
    expect([await one.going(), await two.going()]).toEqual([
      [{ event: A, due: 1000, state: 'stopping' }],
      [],
    ]);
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
    await commit({ events: [event(A)], runs: [running(A, 1000), pending(A, 2000)] });
    await store.schedules.put([schedule('1')]);
    await store.pauses.put({ target: 'a' });
    await store.requests.put('r', {});
    const other = await open(AWKWARD.replace('\\', ''));
    expect(await other.holder()).toBeUndefined();
    expect(await other.acquire(HOLDER, 60_000)).toBeDefined();
    const all = [
      ...[other.events.ofFile(), other.runs.going(), other.waiting.jobs(), other.history.list({ limit: 9 })],
      ...[other.schedules.list({}), other.pauses.paused(), (await other.notices.poll()).streams],
      [...(await other.requests.open())],
    ];
    expect([(await Promise.all(all)).flat(), await other.runs.cancel({ job: 'a' })]).toEqual([[], 0]);
  });
}
