// A clock for an application's own tests: a client, and time that passes only when it is told to.

import { setImmediate } from 'node:timers/promises';
import type { DateTime } from 'luxon';
import type { Declarations } from '../define/declarations.js';
import { openStore } from '../store/open.js';
import type { Store } from '../store/store.js';
import { timeIn } from '../time/calendar/once.js';
import type { Period } from '../time/period.js';
import { floorTo, iso, SECOND } from '../time/units.js';
import type { Moment } from '../time/when.js';
import { parseMoment } from '../time/when.js';
import { zoneNamed } from '../time/zone.js';
import { UsageError } from '../util/errors.js';
import type { Client } from './client.js';
import { clientOf } from './client.js';
import type { FinishedRun } from './simulation.js';
import { Simulation } from './simulation.js';

/** A clock whose time stands still until `pass` or `until` moves it. */
export interface SimulatedClock {
  /** Use this in place of the client from `connect`. It accepts the option `db`, but writes at once. */
  readonly client: Client;
  readonly now: DateTime;
  /** Advances time by a period, and returns the runs that ended in it, in order. */
  pass(period: Period): Promise<FinishedRun[]>;
  /** Like `pass`, but advances up to and including `time`. */
  until(time: Moment): Promise<FinishedRun[]>;
}

export async function simulatedClock(declarations: Declarations, from: number): Promise<SimulatedClock> {
  const { name } = declarations.config;
  const zone = zoneNamed(declarations.tz);
  const store = await openStore('memory', name);
  const simulation = new Simulation(declarations, store, floorTo(from, SECOND));
  await simulation.tick();
  const client = clientOf(withoutTransactions(store), name, declarations.jobNames, () => simulation.now);

  /** Ticks the clock until the call settles, since a request is served only during a tick. */
  const served =
    <Given extends unknown[], T>(ask: (...given: Given) => Promise<T>) =>
    async (...given: Given): Promise<T> => {
      let isOver = false;
      const answer = ask(...given);
      const over = () => {
        isOver = true;
      };
      answer.then(over, over);
      while (!isOver) await simulation.tick().then(() => setImmediate());
      return answer;
    };
  const until = async (end: number) => {
    if (end < simulation.now)
      throw new UsageError(`It is ${iso(simulation.now)} already. Give a later time.`);
    return simulation.runUntil(end);
  };
  return {
    client: {
      ...client,
      trigger: served(client.trigger),
      backfill: served(client.backfill),
      retry: served(client.retry),
      cancel: served(client.cancel),
      erase: served(client.erase),
      close: async () => {},
    },
    get now() {
      return zone.dateTime(simulation.now);
    },
    pass: async (period) => until(timeIn(period, simulation.now, zone)),
    until: async (time) => until(parseMoment(time, 'until', declarations.tz)),
  };
}

/** Ignores `db`, since the application's transaction is in another database or is a mock. */
function withoutTransactions(store: Store): Store {
  store.schedules.writer = () => store.db;
  return store;
}
