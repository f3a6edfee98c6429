// The application: it steers the clock through the client, and writes down when each of its acts landed in the store.
import crypto from 'node:crypto';
import { syncBuiltinESMExports } from 'node:module';
import { askedAt } from '../../../src/api/asking/backfills.js';
import { type Client, clientOf } from '../../../src/api/client.js';
import { erase } from '../../../src/store/erasure.js';
import { runId } from '../../../src/store/ids.js';
import { Store } from '../../../src/store/store.js';
import { UsageError } from '../../../src/util/errors.js';
import { systemTime } from '../../../src/util/time-source.js';
import { JOBS } from './clock-file.js';
import { CLOCK, type OpenTransaction, Session } from './database.js';
import type { Moment, Run } from './ledger.js';
import { Link } from './link.js';
import { Thread } from './thread.js';
import type { Timeline } from './timeline.js';
import type { World } from './world.js';

/** The client waits only to poll, and a world is quicker if it does so seldom. */
const SHORTEST_POLL = 250;

/** One `set` or `remove` of a stored schedule. A removal has no `when`. */
export interface Version {
  /** It is also in the args of a one-off. */
  number?: number;
  job?: string;
  when?: { period?: number; at?: number };
  sent: number;
  landed: Moment;
}

export interface Pause {
  /** A job, or a stored schedule. */
  target: string;
  landed: number;
  /** When it was to end by itself. */
  until: number;
  /** When a `resume`, or the removal of its schedule, was sent. */
  lifted: number;
}

export interface Cancel {
  /** A job, a stored schedule, or the id of a run. */
  target: string;
  given: string | Run;
  /** The runs that were open when it was sent, and were meant. */
  meant: Run[];
  sent: Moment;
  answered: Moment;
  /** What the call gave. */
  count: number;
}

export interface OneOff {
  id: string;
  job: string;
  /** The time that it is meant for, and how that is written if not as `at`. */
  at: number;
  in?: string;
  args?: object;
}

export class Application {
  /** By id, in the order in which they landed. */
  readonly schedules = new Map<string, Version[]>();
  readonly oneOffs = new Map<string, Version[]>();
  readonly pauses: Pause[] = [];
  readonly cancels: Cancel[] = [];
  readonly erasures = new Map<string, Moment>();
  readonly store: Store;
  /** Told just before a version of a one-off is added. */
  onOneOff: (id: string, version: Version) => void = () => {};
  #versions = 0;
  /** One act follows another, so that the model need not guess how the statements of two were interleaved. */
  #queue: Promise<unknown> = Promise.resolve();
  #acts = 0;
  #onWrite: ((tables: Set<string>) => void) | undefined;
  readonly #client: Client;
  /** The transactions that are open, each with what commits it. */
  readonly #open = new Map<OpenTransaction, () => void>();

  constructor(readonly world: World) {
    const { timeline, chance, server } = world;
    const link = new Link(new Thread(timeline, { offset: 0 }), chance, { downUntil: 0, slowest: 1 });
    const session = new Session(server, link);
    server.observers.push((writer, tables) => writer === session && this.#onWrite?.(tables));
    this.store = new Store(session);
    this.#client = clientOf(this.store, CLOCK, Object.keys(JOBS));
  }

  get isIdle(): boolean {
    return this.#acts + this.#open.size === 0;
  }

  /** With `ago`, one that was lifted up to so long ago counts. */
  pauseOf(target: string, ago = 0): Pause | undefined {
    return this.pauses.find(
      (pause) => pause.target === target && pause.lifted > this.world.timeline.now - ago,
    );
  }

  setSchedule(id: string, job: string, period: number, cron: string): void {
    this.#act(
      'schedules',
      () => this.#client.schedules.set({ id, job, cron }),
      (sent, landed) => {
        this.world.trace(`APPLICATION has set ${id} to ${job}, ${cron}`);
        add(this.schedules, id, { job, when: { period }, sent, landed });
      },
    );
  }

  /**
   * `make` is called when the act's turn has come, which is the moment that `in` counts from. With `openFor`, they are set in a
   * transaction that is committed so much later.
   */
  setOneOffs(make: () => OneOff[], openFor?: number): void {
    let oneOffs: (OneOff & { number: number })[];
    const given = ({ id, job, at, in: period, args, number }: (typeof oneOffs)[0]) => ({
      id,
      job,
      args: { ...args, version: number },
      ...(period ? { in: period } : { at: new Date(at).toISOString() }),
    });
    const landed = (sent: number, moment: Moment) => {
      for (const { id, job, at, number } of oneOffs)
        this.#addOneOff(id, { number, job, when: { at }, sent, landed: moment });
    };
    const { server, timeline } = this.world;
    const set = async () => {
      oneOffs = make().map((oneOff) => ({ ...oneOff, number: ++this.#versions }));
      const ids = oneOffs.map(({ id }) => id);
      this.#waitForRows(ids);
      this.world.trace(
        `APPLICATION sets ${JSON.stringify(oneOffs.map(given))}${openFor ? ', in a transaction' : ''}`,
      );
      if (!openFor) return this.#client.schedules.set(oneOffs.map(given));
      const [db, sent] = [server.begin(ids), timeline.now];
      await this.#client.schedules.set(oneOffs.map(given), { db });
      this.#open.set(db, () => {
        this.#open.delete(db);
        this.world.trace(`APPLICATION commits ${ids}`);
        server.transact(undefined, db.statements, db);
        landed(sent, server.moment);
      });
      timeline.after(openFor, () => this.#act('', async () => this.#open.get(db)?.()));
    };
    this.#act('schedules', set, landed);
  }

  remove(id: string): void {
    this.#act(
      'schedules',
      () => {
        this.#waitForRows([id]);
        return this.#client.schedules.remove(id);
      },
      (sent, landed) => {
        this.world.trace(`APPLICATION has removed ${id}`);
        if (this.oneOffs.has(id)) this.#addOneOff(id, { sent, landed });
        else add(this.schedules, id, { sent, landed });
        this.#lift(id, sent);
      },
    );
  }

  /** As `client.erase` does in an application's transaction, it leaves the rest to the leader. */
  erase(id: string): void {
    this.#act(
      'notices',
      () => erase(this.store.db, [id]),
      (_sent, landed) => {
        this.world.trace(`APPLICATION has erased ${id}`);
        this.erasures.set(id, landed);
      },
    );
  }

  /** With `length`, it ends by itself. */
  pause(target: string, length?: number): void {
    let until: number;
    this.#act(
      'pauses',
      async () => {
        until = this.world.timeline.now + (length ?? Infinity);
        if (!this.pauseOf(target))
          await this.#client.pause(target, length && { until: new Date(until) }).catch(unlessUnknown);
      },
      (_sent, { at }) => {
        this.world.trace(`APPLICATION has paused ${target}${length ? ` for ${length} ms` : ''}`);
        this.pauses.push({ target, landed: at, until, lifted: until });
      },
    );
  }

  /** A run is given as itself. */
  cancel(given: string | Run): void {
    const { server } = this.world;
    const target = typeof given === 'string' ? given : runId(given.event, given.due);
    const isMeant = (run: Run) => [run, run.job, run.stored, run.origin].includes(given);
    this.#act('', async () => {
      const [sent, meant] = [server.moment, [...server.ledger.open].filter(isMeant)];
      const count = await this.#client.cancel(target).catch(unlessUnknown);
      this.world.trace(`APPLICATION has cancelled ${count} of ${target}`);
      if (count !== undefined)
        this.cancels.push({ target, given, meant, sent, answered: server.moment, count });
    });
  }

  resume(target: string): void {
    this.#act(
      'pauses',
      async () => this.pauseOf(target) && this.#client.resume(target),
      (sent) => {
        this.world.trace(`APPLICATION has resumed ${target}`);
        this.#lift(target, sent);
      },
    );
  }

  /** A write of these schedules comes after the commit of any transaction that has them locked. */
  #waitForRows(ids: string[]): void {
    for (const [transaction, commit] of this.#open)
      if (transaction.ids.some((id) => ids.includes(id))) commit();
  }

  #lift(target: string, sent: number): void {
    const pause = this.pauseOf(target);
    if (pause) pause.lifted = sent;
  }

  #addOneOff(id: string, version: Version): void {
    this.onOneOff(id, version);
    add(this.oneOffs, id, version);
  }

  /** `landed` is told of the first transaction of the act that changes `table`, if there is one. */
  #act(table: string, call: () => Promise<unknown>, landed?: (sent: number, moment: Moment) => void): void {
    const { timeline, server, findings } = this.world;
    this.#acts++;
    this.#queue = this.#queue.then(async () => {
      const sent = timeline.now;
      this.#onWrite = (tables) => {
        if (!tables.has(table)) return;
        this.#onWrite = undefined;
        landed(sent, server.moment);
      };
      await call().catch((error) => findings.push(`error: the application met ${error.stack}`));
      this.#onWrite = undefined;
      this.#acts--;
    });
  }
}

/** A schedule that is not there cannot be paused, or cancelled. */
function unlessUnknown(error: Error): undefined {
  if (!(error instanceof UsageError)) throw error;
  return undefined;
}

function add(versions: Map<string, Version[]>, id: string, version: Version): void {
  versions.set(id, [...(versions.get(id) ?? []), version]);
}

/** The client goes by the system's time and makes up ids, so those are the world's until the function that this gives is called. */
export function lendTime(timeline: Timeline): () => void {
  const [{ now }, { randomUUID }, system] = [Date, crypto, { ...systemTime }];
  const thread = new Thread(timeline, { offset: 0 });
  let ids = 0;
  Date.now = () => timeline.now;
  Object.assign(crypto, { randomUUID: () => `request${++ids}` });
  syncBuiltinESMExports();
  Object.assign(systemTime, {
    elapsed: () => timeline.now,
    after: (ms, callback) => thread.after(Math.max(ms, SHORTEST_POLL), callback),
    soon: (callback) => thread.soon(callback),
  });
  // It remembers the last time of an earlier world.
  askedAt(0);
  return () => {
    Date.now = now;
    Object.assign(crypto, { randomUUID });
    syncBuiltinESMExports();
    Object.assign(systemTime, system);
  };
}
