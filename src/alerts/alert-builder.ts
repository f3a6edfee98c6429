// Makes alerts from recorded runs. Each step is one transaction, so a crash repeats or skips no step.

import type { ClockProcess } from '../clock/roles.js';
import type { Alert } from '../define/alert.js';
import { oneOffId } from '../store/ids.js';
import type { AlertStore } from '../store/runs/alert-store.js';
import type { RunRecord } from '../store/runs/run.js';
import { HOUR, MINUTE } from '../time/units.js';
import { groupBy } from '../util/collections/queue.js';
import { FEW } from './debounce.js';
import { type Incident, Incidents, type News } from './incidents.js';
import type { Letter, Outbox } from './outbox.js';
import { pastAlertAfter } from './streaks.js';
import { alertOf, digestOf, type Origin } from './wording.js';

/** SQLite works on the clock's thread, so a step takes on only so many runs or incidents. */
const LOT = 200;
const MOST_LOTS = 100;

/** How far into the history alerts look when they are first turned on. */
const LOOK_BACK = HOUR;

/** The ids, or id prefixes, of the notes in the store. */
const SINCE = 'since';
const SENT = 'sent';
const INCIDENT = 'incident ';
const LETTER = 'letter ';

type Notes = Map<string, string | undefined>;

export class AlertBuilder {
  readonly incidents = new Incidents();
  #since = 0;
  #nextMending = Number.NEGATIVE_INFINITY;
  #nextForgetting = Number.NEGATIVE_INFINITY;

  constructor(
    readonly clock: ClockProcess,
    readonly store: AlertStore,
    readonly outbox: Outbox,
    readonly origin: Origin,
  ) {}

  /** Restores the state that the last leader saved. */
  async open(): Promise<void> {
    const notes = await this.store.notes();
    this.#since = Number(notes.get(SINCE) ?? this.clock.time.now() - LOOK_BACK);
    if (!notes.has(SINCE)) await this.store.write([], new Map([[SINCE, String(this.#since)]]));
    const startingWith = (prefix: string) => [...notes].filter(([id]) => id.startsWith(prefix));
    this.incidents.restore(
      startingWith(INCIDENT).map(([id, note]) => [id.slice(INCIDENT.length), JSON.parse(note)]),
      Number(notes.get(SENT) ?? 0),
    );
    this.outbox.add(startingWith(LETTER).map(([, note]) => JSON.parse(note)));
  }

  /** Adds unsuccessful runs to the incidents. Returns false if more runs remain to be read. */
  async read(): Promise<boolean> {
    for (let lot = 0; lot < MOST_LOTS; lot++) {
      await this.clock.throttle.turn();
      const runs = await this.store.unalerted(LOT);
      for (const run of await pastAlertAfter(runs, this.clock)) {
        if ((run.finished ?? run.started ?? run.asked ?? run.until ?? run.due) >= this.#since)
          this.incidents.saw(run, this.clock.time.now());
      }
      await this.#save(runs);
      if (runs.length < LOT) return true;
    }
    return false;
  }

  /** Adds overdue open runs to the incidents. */
  async see(overdue: RunRecord[]): Promise<void> {
    for (const run of overdue) this.incidents.saw(run, this.clock.time.now());
    await this.#save();
  }

  /** Looks for recoveries. With many incidents it looks less often, unless `now` or it has just found one. */
  async mend(now: boolean): Promise<void> {
    const { incidents, clock } = this;
    const { time } = clock;
    if (!now && time.elapsed() < this.#nextMending) return;
    const asked = [...incidents.awaitingSuccess(time.now())].flatMap(([key, { unwell, stored }]) =>
      unwell.map(({ event, due }) => ({ key, event, due, stored })),
    );
    this.#nextMending = time.elapsed() + asked.length;
    for (let from = 0; from < asked.length; from += LOT) {
      await this.clock.throttle.turn();
      const lot = await this.#withSiblings(asked.slice(from, from + LOT));
      const found = await this.store.successes(
        lot.flatMap(({ siblings, due }) => siblings.map((id): [string, number] => [id, due])),
      );
      const successes = new Map(found.map((run) => [run.event, run]));
      for (const { key, event, due, siblings } of lot) {
        const success = siblings.map((id) => successes.get(id)).find((run) => run && run.due >= due);
        if (!success) continue;
        incidents.mend(key, event, success, time.now());
        this.#nextMending = 0;
      }
      await this.#save();
    }
  }

  async forget(): Promise<void> {
    const { time, registry, store } = this.clock;
    if (time.elapsed() < this.#nextForgetting) return;
    const stored = [...this.incidents.all.values()].flatMap(({ stored }) => stored ?? []);
    const { schedules, events } = await store.schedules.take(stored);
    const oneOffs = schedules.map(({ id, job }) => oneOffId(store.db.clock, job, id));
    const pagedOut = new Set([...events.map(({ id }) => id), ...oneOffs]);
    const isGone = ({ unwell }: Incident) =>
      !unwell.some(({ event }) => registry.events.has(event) || pagedOut.has(event));
    if (this.incidents.forget(time.now(), isGone, LOT)) this.#nextForgetting = time.elapsed() + 10 * MINUTE;
    await this.#save();
  }

  /** Turns the news into alerts, records them, and hands them to the outbox. Returns their number. */
  async publish(): Promise<number> {
    await this.clock.throttle.turn();
    const byKind = groupBy(this.incidents.takeNews(), ({ kind }) => kind);
    const alerts: [Alert, News[]][] = [];
    // A job's recovery must not come before its failure.
    for (const [, batch] of [...byKind].sort(
      ([a], [b]) => Number(a === 'recovered') - Number(b === 'recovered'),
    )) {
      if (batch.length > FEW) alerts.push([digestOf(this.origin, batch), batch]);
      else
        for (const news of batch) alerts.push([alertOf(this.origin, news, await this.#runOf(news)), [news]]);
    }
    const written = this.clock.time.now();
    const letters = alerts.map(([alert, news], order): Letter => {
      const origins = [...new Set(news.flatMap(({ run }) => run.origin ?? []))];
      return { alert, written, order, taken: [], origins };
    });
    const notes = notesOf(
      letters.map((letter) => [letter.alert.id, letter]),
      LETTER,
    );
    await this.store.write([], notes.set(SENT, String(this.incidents.arrivals)));
    this.outbox.add(letters);
    return letters.length;
  }

  saveDeliveries(): Promise<void> {
    return this.outbox.save(async (letters) => {
      if (letters.size > 0) await this.store.write([], notesOf([...letters], LETTER));
    });
  }

  /** The run's full record or, if it has been pruned or run again, the summary that the news has. */
  async #runOf({ run }: News): Promise<RunRecord> {
    const [whole] = await this.clock.store.runs.find([run]);
    const isSame = whole?.outcome === run.outcome && whole.finished === run.finished;
    return isSame ? whole : ({ state: 'failed', ...run } as RunRecord);
  }

  async #save(told: RunRecord[] = []): Promise<void> {
    const notes = notesOf(this.incidents.takeChanges(), INCIDENT);
    if (told.length > 0 || notes.size > 0) await this.store.write(told, notes);
  }

  /**
   * Adds the events whose success counts as a recovery: the event itself, and the others of its `at` list.
   * Events that only share a job's name do not count, since they may do different work.
   */
  async #withSiblings<T extends { event: string; stored: string | undefined }>(troubles: T[]) {
    const { store, registry } = this.clock;
    const { events } = await store.schedules.take(troubles.flatMap(({ stored }) => stored ?? []));
    return troubles.map((trouble) => {
      const { event, stored } = trouble;
      const all =
        stored === undefined
          ? registry.events.get(event)?.siblings
          : events.filter((other) => other.stored === stored);
      return {
        ...trouble,
        siblings: all?.some(({ id }) => id === event) ? all.map(({ id }) => id) : [event],
      };
    });
  }
}

function notesOf(entries: [string, object | undefined][], prefix: string): Notes {
  return new Map(entries.map(([id, value]) => [prefix + id, value && JSON.stringify(value)]));
}
