import { setImmediate as turn } from 'node:timers/promises';
import { onTestFinished } from 'vitest';
import { clockRole, processWith } from '../../src/clock/roles.js';
import { Declarations } from '../../src/define/declarations.js';
import { parseDuration } from '../../src/time/period.js';
import { iso } from '../../src/time/units.js';
import { stopAll } from '../../src/util/service.js';
import { newStore } from './store.js';

const MOST_TURNS = 20_000;
const ms = (length) => (typeof length === 'number' ? length : parseDuration(length, 'length', 0));

/** A machine whose clock and timers move only when told to. */
export class FakeTime {
  wall: number;
  passed = 0;
  /** How late, or early, every timer fires. */
  skew = 0;
  timers = new Set<{ at: number; callback: () => void }>();
  queued: (() => void)[] = [];

  constructor(start) {
    this.wall = Date.parse(start);
  }

  now = () => this.wall;
  elapsed = () => this.passed;
  soon = (callback) => void this.queued.push(callback);

  after(delay, callback) {
    const timer = { at: this.passed + Math.max(1, delay + this.skew), callback };
    this.timers.add(timer);
    return () => void this.timers.delete(timer);
  }

  /** Lets time pass, firing each timer as its moment comes. */
  async pass(length) {
    const end = this.passed + ms(length);
    for (;;) {
      await this.settle();
      const [timer] = [...this.timers].sort((a, b) => a.at - b.at);
      if (!timer || timer.at > end) break;
      this.block(Math.max(0, timer.at - this.passed));
      this.timers.delete(timer);
      timer.callback();
    }
    this.block(end - this.passed);
  }

  until(time) {
    return this.pass(Date.parse(time) - this.wall);
  }

  /** Lets time pass with no timer firing, as when the event loop is blocked. */
  block(length) {
    this.wall += ms(length);
    this.passed += ms(length);
  }

  /** Sets the machine's clock. A suspend looks the same from inside. */
  set(time) {
    this.wall = Date.parse(time);
  }

  async settle() {
    let turns = 0;
    do {
      if (++turns > MOST_TURNS) throw new Error('The clock spins, with no time passing.');
      for (const callback of this.queued.splice(0)) callback();
      await turn();
    } while (this.queued.length > 0);
  }
}

/**
 * A real clock on fake time. `define` plays the clock file, and is called at each start. An event with no
 * action of its own notes its due time in `ran`.
 */
export function fakeClock(start, define, store = newStore(), parts = {}) {
  const time = new FakeTime(start);
  const clock = {
    time,
    store,
    ran: [],
    /** When each of those runs began. */
    began: [],
    logs: [],
    process: undefined,
    /** What its leader owns. */
    get parts() {
      return clock.process.election.leader.parts;
    },
    async start(file = define) {
      const declarations = new Declarations();
      declarations.configure({ tz: 'UTC' });
      declarations.handle((_job, run) => {
        clock.ran.push(iso(run.due.toMillis()));
        clock.began.push(iso(time.wall));
      });
      file(declarations, clock);
      const log = { shows: () => true, write: (_level, message) => clock.logs.push(message) };
      clock.process = processWith({ declarations, store, log, time, ...parts });
      await clock.process.election.start();
      await time.settle();
      return clock;
    },
    /** Stops as on a signal, letting time pass until that is done. Tells whether no run was cut short. */
    async stop(impatience = new Promise(() => {})) {
      let clean: boolean | undefined;
      void stopAll(clockRole(clock.process), time, clock.process.config.grace, impatience).then((result) => {
        clean = result;
      });
      await time.settle();
      while (clean === undefined) await time.pass(100);
      return clean;
    },
    /** Dies with no chance to write anything. */
    crash() {
      time.timers.clear();
      time.queued = [];
      const id = clock.process?.heartbeat.place?.id;
      if (id) store.db.forget(id);
    },
    async restartAt(moment, file = define) {
      await clock.stop();
      time.set(moment);
      return clock.start(file);
    },
    /** "due outcome" for each record, oldest first, with the date left out. */
    async history(job = undefined) {
      const runs = await store.history.list({ job, limit: 5000 });
      const short = (moment) => iso(moment).slice(11, -1);
      return runs
        .reverse()
        .map((run) => `${short(run.due)}${run.until ? `-${short(run.until)}` : ''} ${run.outcome}`);
    },
  };
  onTestFinished(clock.crash);
  return clock.start();
}

/** An action that takes this long in fake time, or until it is aborted. */
export function takes(clock, length) {
  return (_job, run) => {
    clock.ran.push(iso(run.due.toMillis()));
    clock.began.push(iso(clock.time.wall));
    return new Promise((resolve, reject) => {
      clock.time.after(ms(length), resolve);
      run.signal.addEventListener('abort', () => reject(run.signal.reason));
    });
  };
}

/** The times of day of a list of moments. */
export const times = (moments) => moments.map((moment) => moment.slice(11, -1));

/** Lets time pass until `work` has settled. */
export async function during(clock, work) {
  let isOver = false;
  const settled = Promise.allSettled([work]).then(() => {
    isOver = true;
  });
  for (let steps = 0; !isOver && steps < 10_000; steps++) await clock.time.pass(100);
  if (!isOver) throw new Error('It never ended.');
  return settled.then(() => work);
}

/** The events of the file, and those of the stored schedules as the leader has written them. */
export async function eventsIn(store) {
  const { events } = await store.schedules.take(await store.events.storedIds());
  return [...(await store.events.ofFile()), ...events];
}
