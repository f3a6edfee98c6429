import { afterEach, describe, expect, test, vi } from 'vitest';
import { ACTS, CHANGES, STATES } from './acts.js';
import { simulate } from './simulate.js';

const seeds = (first, length) => Array.from({ length }, (_, index) => first + index);
/** In 20, a worker stops with an action that has ignored its timeout. In 97, a new leader finds an attempt going whose schedule has been removed.
 * In 1068, a pause is lifted while a new leader reads it.
 */
const SEEDS = [...seeds(1, 24), 97, 1068];

describe('every promise holds', { timeout: 600_000 }, () => {
  const worlds = new Map<number, Awaited<ReturnType<typeof simulate>>>();
  const worldOf = async (seed) => worlds.get(seed) ?? worlds.set(seed, await simulate(seed)).get(seed);

  test.for(SEEDS)('in the world of seed %i', async (seed) => {
    const { findings, starts, faults } = await worldOf(seed);
    expect(findings).toEqual([]);
    expect(Math.min(starts, Object.keys(faults).length)).toBeGreaterThan(3);
  });

  test('and those worlds had every act, and every situation that the audit has a rule for', async () => {
    const happened = new Set();
    for (const seed of SEEDS) {
      const { faults, seen } = await worldOf(seed);
      for (const what of Object.keys({ ...faults, ...seen })) happened.add(what);
    }
    const wanted = [
      ...Object.keys(ACTS),
      ...CHANGES.flatMap((change) => STATES.map((state) => `one-off ${change} when ${state}`)),
      'next run set by its own job',
      'more due together than a page',
      ...['the clock', 'a group', 'a job', 'an account'].map((name) => `every place of ${name} taken`),
      'a rate used up',
      'run deferred',
      'run cancelled',
      'follower run',
      'over 1,000 triggers at once',
      'triggers waiting together',
      'due time in a pause',
      'one-off due in a pause',
      'backfill asked for again',
      'failure retried with others',
      'schedule edited during its backfill',
    ];
    expect(wanted.filter((what) => !happened.has(what))).toEqual([]);
  });
});

test('a seed replays exactly, whether or not it is traced', { timeout: 600_000 }, async () => {
  const traces = [[], []];
  const plain = await simulate(10);
  expect((await simulate(11)).digest).not.toBe(plain.digest);
  for (const lines of traces) expect(await simulate(10, (line) => lines.push(line))).toEqual(plain);
  expect(traces[0].length).toBeGreaterThan(500);
  expect(traces[1]).toEqual(traces[0]);
});

describe('the audit fails', { timeout: 600_000 }, () => {
  /** A broken world may never catch up. */
  const PATIENCE = 30_000;
  const broken = [];
  afterEach(() => {
    for (const path of broken.splice(0)) vi.doUnmock(path);
  });

  /**
   * Loads the product afresh with some exports of one module replaced, and looks for a world that has such a finding only
   * then. `first` is a seed that has had one, which saves the search.
   */
  async function expectFinding(
    first: number,
    pattern: RegExp,
    module: string,
    replace: (original) => object,
  ) {
    const path = `../../src/${module}.js`;
    broken.push(path);
    const finds = async (seed: number, isBroken: boolean) => {
      vi.resetModules();
      vi.doMock(path, async (load) => {
        const original = await load<object>();
        const replaced = replace(original);
        expect(Object.keys(original)).toEqual(expect.arrayContaining(Object.keys(replaced)));
        return { ...original, ...(isBroken && replaced) };
      });
      const { simulate } = await import('./simulate.js');
      return (await simulate(seed, undefined, PATIENCE)).findings.some((finding) => pattern.test(finding));
    };
    let found: number;
    for (const seed of seeds(first, 60)) {
      if (!(await finds(seed, true)) || (await finds(seed, false))) continue;
      found = seed;
      break;
    }

    expect(found, `a seed with ${pattern}`).toBeDefined();
  }

  const withWrite = (db, write) => Object.create(db, { write: { value: write } });

  test("when a leader's writes are not fenced", () =>
    expectFinding(9, /^twice/, 'store/sql/commit', ({ commit }) => ({
      commit: (db, ...rest) =>
        commit(
          withWrite(db, (statements, _epoch, notBefore) => db.write(statements, undefined, notBefore)),
          ...rest,
        ),
    })));

  test('when an edit forgets what the old schedule owes', () =>
    expectFinding(1, /^silently missed: edited/, 'schedule/edits/edits', () => ({ owesRuns: () => false })));

  test('when an edit starts the count afresh', () =>
    expectFinding(2, /^miscounted/, 'schedule/edits/edits', () => ({ afterEdit: () => ({ is: 'new' }) })));

  test("when a worker's claim does not ask whether the offer still stands", () =>
    expectFinding(8, /^twice.* on worker/, 'store/sql/bulk', ({ inserts }) => ({
      inserts: (...given) =>
        inserts(...given).map(([sql, ...values]) => [
          sql.replace('WHERE runs.offered = excluded.attempt', ''),
          ...values,
        ]),
    })));

  test('when a leader takes living processes for dead', () =>
    expectFinding(3, /^overlap/, 'clock/leader/peers', ({ Peers }) => ({
      Peers: class extends Peers {
        async sweep() {}
      },
    })));

  test('when an event is on the agenda before its time', () =>
    expectFinding(3, /^early/, 'schedule/agenda', ({ Agenda }) => ({
      Agenda: class extends Agenda {
        take(now) {
          return super.take(now + 300);
        }
      },
    })));

  test('when a run starts before it is committed', () =>
    expectFinding(3, /^unrecorded/, 'store/sql/commit', ({ commit }) => ({
      async commit(...given) {
        commit(...given).catch(() => {});
        return [];
      },
    })));

  /** Replaces some methods of a class. */
  const patched = (name, methods) => (original) => {
    const Base = original[name];
    const Broken = class extends Base {};
    Object.assign(Broken.prototype, methods(Base.prototype));
    return { [name]: Broken };
  };

  test("when a claim does not ask for its schedule's version", () =>
    expectFinding(5, /^(replaced|stale)/, 'store/sql/schedules', () => ({
      hasVersion: (_db, clock) => `(${clock} IS NOT NULL)`,
    })));

  test("when a worker's message has no version", () =>
    expectFinding(1, /^(replaced|stale)/, 'run/execution/message', ({ messageFor }) => ({
      messageFor: (...given) => ({ ...messageFor(...given), version: undefined }),
    })));

  test('when a one-off keeps its run through a move', () =>
    expectFinding(
      6,
      /^replaced/,
      'run/live-run',
      patched('LiveRun', () => ({
        moveTo(source) {
          Object.assign(this, { source, withdrawn: source.removed ? 'removed' : undefined });
        },
      })),
    ));

  test('when a one-off that is given another job leaves its run behind', () =>
    expectFinding(
      8,
      /^dropped.*another job/,
      'schedule/event-registry',
      patched('EventRegistry', ({ sourceOf }) => ({
        sourceOf({ event, job, stored }) {
          return sourceOf.call(this, { event, job, stored });
        },
      })),
    ));

  test('when a one-off is skipped for overlap', () =>
    expectFinding(
      1,
      /^dropped.*still going/,
      'run/lock',
      patched('Lock', ({ verdictOn }) => ({
        verdictOn(run) {
          return run.oneOff ? 'skip' : verdictOn.call(this, run);
        },
      })),
    ));

  test('when a pause does not hold a one-off', () =>
    expectFinding(
      20,
      /^not paused: one-off/,
      'schedule/scheduler',
      patched('Scheduler', ({ isPaused }) => ({
        isPaused(event) {
          return !event.stored?.startsWith('one-off') && isPaused.call(this, event);
        },
      })),
    ));

  test('when triggers that waited together skip each other', () =>
    expectFinding(
      1,
      /^lost trigger/,
      'run/lock',
      patched('Lock', ({ verdictOn }) => ({
        verdictOn(run) {
          return run.args ? 'skip' : verdictOn.call(this, run);
        },
      })),
    ));

  test('when a backfill forgets how far it has got', () =>
    expectFinding(
      3,
      /^(twice|restarted): the backfill/,
      'clock/backfill/tally',
      patched('Tally', ({ isSettled }) => ({
        isSettled(record) {
          return record?.asked !== this.request.asked && isSettled.call(this, record);
        },
      })),
    ));

  test('when a backfill loses the order of its due times', () =>
    expectFinding(
      3,
      /^(twice|restarted): the backfill/,
      'clock/backfill/planned-runs',
      ({ plannedRuns }) => ({
        plannedRuns: async (...given) => (await plannedRuns(...given)).reverse(),
      }),
    ));

  test('when a retry of many leaves out the oldest failure', () =>
    expectFinding(16, /^unfinished: the retry/, 'clock/backfill/planned-runs', ({ failedKeys }) => ({
      failedKeys: async (...given) => (await failedKeys(...given)).slice(1),
    })));

  test('when a failure is hidden by a move that came before it', () =>
    expectFinding(22, /^hidden/, 'run/live-run', ({ LiveRun }) => ({
      LiveRun: class extends LiveRun {
        get wasGoingWhenWithdrawn() {
          return false;
        }
      },
    })));

  test('when a retry of many takes no notice that a one-off has been moved', () =>
    expectFinding(86, /^replaced/, 'clock/backfill/planned-runs', ({ retriesOf }) => ({
      retriesOf: async (...given) =>
        (await retriesOf(...given)).map((run) => ({ ...run, oneOff: undefined })),
    })));

  test('when a one-off that is set for now again within its second is taken for done', () =>
    expectFinding(
      31,
      /^dropped: now/,
      'schedule/scheduled-event',
      patched('ScheduledEvent', () => ({ reopen: () => false })),
    ));

  test('when a limit is one too large', () =>
    expectFinding(
      1,
      /^over the limit/,
      'run/limiter',
      patched('Limiter', ({ resize }) => ({
        resize(limit, max) {
          resize.call(this, limit, max && max + 1);
        },
      })),
    ));

  test('when a rate counts an attempt only while it is going', () =>
    expectFinding(
      19,
      /^over the rate/,
      'util/deadlines',
      patched('Deadlines', ({ add }) => ({
        add(at, happen) {
          return add.call(this, at - 1000, happen);
        },
      })),
    ));

  test('when a place of a rate never comes free', () =>
    expectFinding(
      7,
      /^held back/,
      'run/limiter',
      patched('Limiter', ({ release }) => ({
        release(limit) {
          if (limit.kind !== 'rate') release.call(this, limit);
        },
      })),
    ));

  test("when a run is taken for followed before its follower's is made", () =>
    expectFinding(2, /^follower lost/, 'store/sql/commit', ({ commit }) => ({
      commit: (db, clock, epoch, batch, notBefore) =>
        commit(db, clock, epoch, { ...batch, followed: [...batch.followed, ...batch.updates] }, notBefore),
    })));

  test('when a run that has failed is followed too', () =>
    expectFinding(
      2,
      /^follower doubled/,
      'store/sql/sql-store',
      patched('SqlStore', ({ toFollow }) => ({
        async toFollow(limit) {
          return (await toFollow.call(this, limit)).map((run) => ({ ...run, outcome: 'succeeded' }));
        },
      })),
    ));

  test('when an alert that could not be sent is dropped', () =>
    expectFinding(5, /^unalerted/, 'util/net/post', ({ inTime }) => ({
      inTime: (...given) => inTime(...given).catch(() => {}),
    })));
});
