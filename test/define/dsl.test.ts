import { DateTime, Duration } from 'luxon';
import pino from 'pino';
import { afterEach, describe, expect, test, vi } from 'vitest';
import * as Clockwork from '../../src/index.js';

const { Clock, FailedToParse, NoHandlerDefined } = Clockwork;
const T0 = Date.parse('2026-06-01T16:20:00Z');
const at = (seconds) => new Date(T0 + seconds * 1000);

function setUp(settings = {}) {
  const logs = [];
  const note = (message) => logs.push(message);
  const clock = new Clock({
    store: 'memory',
    tz: 'UTC',
    logger: { info: note, warn: note, error: note },
    ...settings,
  });
  const jobsAt = async (seconds) => (await clock.tick(at(seconds))).map(({ job }) => job);
  return { clock, logs, jobsAt };
}

test('a clock in memory remembers its runs across stop(), and forgets them at clear()', async () => {
  const { clock, jobsAt } = setUp();
  clock.every('1d', 'a', () => {});
  expect(await jobsAt(0)).toEqual(['a']);
  await clock.stop();
  expect(await jobsAt(1)).toEqual([]);
  clock.clear();
  clock.every('1d', 'a', () => {});
  expect(await jobsAt(2)).toEqual(['a']);
});

test("run.log shows an error as a failure is shown, with the user's frames under it", async () => {
  const { clock, logs, jobsAt } = setUp();
  clock.every('1d', 'a', (_job, { log }) => {
    log.error(new RangeError('no'));
    log.error({ err: new RangeError('no'), n: 1 }, 'Sending');
    log.error('Sending', new RangeError('no'));
  });
  await jobsAt(0);
  const own = logs.filter((line) => line.startsWith('[a]')).map((line) => line.split('\n'));
  const frame = expect.stringMatching(/^ {4}at .*dsl\.test\.ts/);
  expect(own.map((lines) => lines.slice(0, 2))).toEqual([
    ['[a] RangeError: no', frame],
    ['[a] Sending RangeError: no { n: 1 }', frame],
    ['[a] Sending RangeError: no', frame],
  ]);
});

describe('defining', () => {
  test('an option of every() on cron() is told apart from a slip', () => {
    const { clock } = setUp();
    expect(() => clock.cron('@daily', 'a', { at: '01:00' }, () => {})).toThrow(
      /"at"\. It is for every\(\) only/,
    );
    expect(() => clock.cron('@daily', 'a', { xy: 1 }, () => {})).toThrow(/"xy"\. It takes overlap/);
    expect(() => clock.cron('@daily', 'a', { timeout: 5000 }, () => {})).toThrow('"5000s" or "5000ms"');
  });

  test('every with no action in reach throws NoHandlerDefined', () => {
    const { clock } = setUp();
    expect(() => clock.every('1m', 'a')).toThrow(NoHandlerDefined);
    expect(() => clock.cron('@daily', 'a')).toThrow(NoHandlerDefined);
  });

  test("at: 'a:bc' throws FailedToParse", () => {
    expect(() => setUp().clock.every('1d', 'a', { at: 'a:bc' }, () => {})).toThrow(FailedToParse);
  });

  test("an event's action wins over job(), which wins over handler()", async () => {
    const { clock } = setUp();
    const calls = [];
    clock.job('named', { args: 1 }, (job, run) => calls.push(`job ${job} ${run.args}`));
    clock.handler((job) => calls.push(`first ${job}`));
    clock.every('1m', 'plain');
    clock.handler((job) => calls.push(`second ${job}`));
    clock.every('1m', 'named');
    clock.every('1m', 'named', { args: 2 }, (job, run) => calls.push(`own ${job} ${run.args}`));
    clock.every('1m');
    clock.every('1m', {}, (job) => calls.push(`bare ${job}`));
    await clock.tick(at(0));
    expect(calls).toEqual(['first plain', 'job named 1', 'own named 2', 'second unnamed', 'bare unnamed']);
  });

  test('a list of times gives a list of events', () => {
    const events = setUp().clock.every('1d', 'a', { at: ['12:00', '18:00'] }, () => {});
    expect(events.map(({ next }) => next.hour)).toEqual([12, 18]);
  });

  test('configure holds for events above it, and may be a function', async () => {
    const { clock, jobsAt } = setUp();
    const event = clock.every('1d', 'a', { at: '01:20' }, () => {});
    clock.configure((settings) => {
      settings.tz = 'Asia/Tokyo';
    });
    expect(await jobsAt(0)).toEqual(['a']);
    expect(event.last.toISO()).toBe('2026-06-02T01:20:00.000+09:00');
  });

  test('an event added between ticks is due at the next', async () => {
    const { clock, jobsAt } = setUp();
    clock.handler(() => {});
    clock.every('1h', 'a');
    await clock.tick(at(0));
    clock.every('1h', 'b');
    expect(await jobsAt(5)).toEqual(['b']);
    expect(await jobsAt(3600)).toEqual(['a']);
  });

  test.each([
    [(c) => c.every('1m', 'a', { timout: '1s' }), /no option "timout". Did you mean "timeout"\?/],
    [(c) => c.every('1m', 'a', { timezone: 'UTC' }), /Did you mean "tz"\?/],
    [(c) => c.every('1m', 'a', { skip_first_run: true }), /Did you mean "skipFirstRun"\?/],
    [(c) => c.cron('@daily', 'a', { at: '01:00' }), /cron has no option "at"/],
    [
      (c) => c.every('1m', 'a', { overlap: 'never' }),
      /overlap cannot be "never". Write one of "skip", "wait", "allow"/,
    ],
    [(c) => c.every('1m', 'a', { retries: -1 }), /retries must be a whole number, 0 or more/],
    [(c) => c.every('1m', 'a', { timeout: 5000 }), /timeout 5000 has no unit/],
    [(c) => c.every('1m', 'a', { if: true }), /if must be a function/],
    [(c) => c.every('1m', 'a', { args: { f() {} } }), /args must be JSON/],
    [(c) => c.every('1m', 'a', { args: 1n }), /args must be JSON/],
    [(c) => c.every('1m', 'a', () => {}, { at: '01:00' }), /then the options, then the action/],
    [(c) => c.every('1m', 42), /cannot use 42 there/],
    [(c) => c.every('1m', ''), /is not a name/],
    [(c) => c.job('a'), /must be a function/],
    [(c) => c.on('afterrun', () => {}), /Did you mean "afterRun"\?/],
    [(c) => c.configure({ sleep_timeout: '1s' }), /Did you mean "sleepTimeout"\?/],
    [(c) => c.configure({ keep: { run: 5 } }), /keep has no option "run". Did you mean "runs"\?/],
    [(c) => c.configure({ store: 'mysql://me:secret@db/x' }), /"mysql:\/\/me:\*\*\*@db\/x" is not a store/],
    [(c) => c.configure({ logger: {} }), /logger needs the methods/],
    [(c) => c.configure({ http: 'web' }), /is not an address/],
    [(c) => c.configure({ name: '../up' }), /has a slash/],
  ])('a mistake is refused with the fix: %#', (mistake, message) => {
    const { clock } = setUp();
    clock.handler(() => {});
    expect(() => mistake(clock)).toThrow(message);
  });
});

describe('ticking', () => {
  test('a daily 16:20 runs at 16:20:00 and only then', async () => {
    const { clock, jobsAt } = setUp();
    const event = clock.every('1 day', 'a', { at: '16:20' }, () => {});
    expect([await jobsAt(-1), await jobsAt(0), await jobsAt(1)]).toEqual([[], ['a'], []]);
    expect(event.next.toISO()).toBe('2026-06-02T16:20:00.000Z');
  });

  test('skipFirstRun waits one period', async () => {
    const { clock, jobsAt } = setUp();
    clock.every('10s', 'a', { skipFirstRun: true }, () => {});
    expect([await jobsAt(0), await jobsAt(9), await jobsAt(10)]).toEqual([[], [], ['a']]);
  });

  test('Errors: a throw, a rejection and a thrown string are logged, set last, and stop nothing', async () => {
    const { clock, logs, jobsAt } = setUp();
    const errors = [];
    clock.on('error', (error, run) => errors.push(`${run.job}: ${error.message}`));
    const thrower = clock.every('1s', 'throws', () => {
      throw new TypeError('one');
    });
    clock.every('1s', 'rejects', () => Promise.reject(new RangeError('two')));
    clock.every('1s', 'string', () => {
      throw 'three';
    });
    clock.every('1s', 'healthy', () => {});
    await clock.tick(at(0));
    expect(errors.sort()).toEqual(['rejects: two', 'string: three', 'throws: one']);
    expect(
      logs
        .filter((line) => line.startsWith('Exception'))
        .map((line) => line.split('\n')[0])
        .sort(),
    ).toEqual(['Exception Error -> three', 'Exception RangeError -> two', 'Exception TypeError -> one']);
    expect(thrower.last.toMillis()).toBe(T0);
    expect(await jobsAt(1)).toEqual(['throws', 'rejects', 'string', 'healthy']);
  });

  test('even an error that cannot be read is a failed run', async () => {
    const { clock, logs } = setUp();
    const { proxy, revoke } = Proxy.revocable({}, {});
    revoke();
    clock.every('1s', 'a', () => {
      throw proxy;
    });
    await clock.tick(at(0));
    expect(logs.at(-1)).toMatch(/^Failed a/);
  });

  test('a run has its id, due time, attempt, own copy of args, and a log', async () => {
    const { clock, logs } = setUp();
    const runs = [];
    clock.every('1s', 'a', { tz: 'Europe/Berlin', args: { list: [1] } }, (_job, run) => {
      run.args.list.push(2);
      run.log.info({ n: 1 }, 'two\nlines');
      runs.push(run);
    });
    await clock.tick(DateTime.fromMillis(T0 + 400));
    await clock.tick(at(1));
    expect(JSON.parse(JSON.stringify(runs[1]))).toEqual({
      // Stores hold these ids: if this one changes, every user's events lose their state.
      id: 'a~a122e22864dbfe28@20260601T162001Z',
      job: 'a',
      due: '2026-06-01T18:20:01.000+02:00',
      attempt: 1,
      args: { list: [1, 2] },
    });
    expect(runs[0].due.toMillis()).toBe(T0);
    expect(runs[0].signal.aborted).toBe(false);
    expect(logs).toContain('[a] two\\nlines { n: 1 }');
  });

  test('two ticks at once run a due time once', async () => {
    const { clock } = setUp();
    const action = vi.fn();
    clock.every('1m', 'a', action);
    await Promise.all([clock.tick(at(0)), clock.tick(at(0))]);
    expect(action).toHaveBeenCalledTimes(1);
  });

  test("a tick does not wait for an earlier tick's run", async () => {
    const { clock, jobsAt } = setUp();
    let release: () => void;
    const started = new Promise((begun) => {
      clock.every(
        '1s',
        'slow',
        () =>
          new Promise((resolve) => {
            release = resolve;
            begun();
          }),
      );
    });
    clock.every('1s', 'quick', () => {});
    const first = jobsAt(0);
    await started;
    expect(await jobsAt(1)).toEqual(['quick']);
    release();
    expect(await first).toEqual(['slow', 'quick']);
  });

  test('a pino logger gets fields, and no password', async () => {
    const entries = [];
    const { clock } = setUp({ logger: pino({}, { write: (line) => entries.push(JSON.parse(line)) }) });
    clock.every('1s', 'a', () => Promise.reject(new TypeError('postgres://me:hunter2@db/x is down')));
    await clock.tick(at(0));
    expect(entries[1]).toMatchObject({ job: 'a', due: '2026-06-01T16:20:00Z', err: { type: 'TypeError' } });
    expect(JSON.stringify(entries)).not.toContain('hunter2');
  });
});

describe('hooks', () => {
  test('they come in order', async () => {
    const { clock } = setUp();
    const seen = [];
    for (const hook of ['beforeTick', 'beforeRun', 'afterTick', 'shutdown'])
      clock.on(hook, () => seen.push(hook));
    clock.on('afterRun', (run, outcome) => seen.push(`${run.job} ${outcome}`));
    clock.every('1s', 'a', () => new Promise((resolve) => setImmediate(resolve)));
    await clock.tick(at(0));
    await clock.stop();
    expect(seen).toEqual(['beforeTick', 'beforeRun', 'afterTick', 'a succeeded', 'shutdown']);
  });

  test('only false vetoes, and a vetoed tick loses nothing', async () => {
    const { clock, jobsAt } = setUp();
    const answers = [false, 0, undefined];
    clock.on('beforeTick', () => answers.shift());
    clock.on('beforeRun', async (run) => run.job !== 'vetoed');
    clock.handler(() => {});
    clock.every('1h', 'a');
    clock.every('1h', 'vetoed');
    expect([await jobsAt(0), await jobsAt(1)]).toEqual([[], ['a']]);
  });

  test('one that throws is logged, and leaves nothing stuck', async () => {
    const { clock, logs, jobsAt } = setUp();
    for (const hook of ['beforeTick', 'beforeRun', 'afterRun', 'afterTick', 'error']) {
      clock.on(hook, () => {
        throw new Error(`bad ${hook}`);
      });
    }
    clock.every('1s', 'a', () => Promise.reject(new Error('no')));
    expect([await jobsAt(0), await jobsAt(1)]).toEqual([['a'], ['a']]);
    expect(logs.filter((line) => line.startsWith('Exception Error -> bad'))).toHaveLength(10);
  });
});

describe('the module', () => {
  afterEach(Clockwork.clear);

  test('has a clock of its own, which clear() empties', async () => {
    Clockwork.configure({ logger: pino({ level: 'silent' }) });
    Clockwork.handler(() => {});
    const event = Clockwork.every(Clockwork.minutes(3), 'a');
    expect(await Clockwork.tick(at(0))).toEqual([event]);
    expect(await Clockwork.tick(at(179))).toEqual([]);
    Clockwork.clear();
    expect(await Clockwork.tick(at(180))).toEqual([]);
    expect(() => Clockwork.every('1s', 'a')).toThrow(NoHandlerDefined);
  });

  const { seconds, minutes, hours, days, weeks } = Clockwork;
  test.each(Object.entries({ seconds, minutes, hours, days, weeks }))(
    '%s(n) is a Duration',
    (unit, helper) => {
      expect(helper(2).equals(Duration.fromObject({ [unit]: 2 }))).toBe(true);
    },
  );

  test('exports only what is meant to last', () => {
    expect(Object.keys(Clockwork).sort().join(' ')).toBe(
      'Clock FailedToParse NoHandlerDefined NoRetry RetryAfter UsageError after around at clear configure connect cron days describe every handler hours job minutes months on post rrule run script seconds shell stop tick upcoming weeks years',
    );
  });
});

test('a Clock runs and stops by itself, and touches no signal', async () => {
  const { clock, logs } = setUp();
  const listeners = process.listenerCount('SIGTERM');
  const action = vi.fn();
  clock.every('1h', 'a', action);
  await clock.run();
  expect(action).toHaveBeenCalledTimes(1);
  expect(process.listenerCount('SIGTERM')).toBe(listeners);
  await clock.stop();
  expect(logs[0]).toBe('Starting clock for 1 events: [ a ]');
});
