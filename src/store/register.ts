// The register of a clock's processes. An attempt belongs to its process for as long as the process lives.
import { hasEnded } from '../util/process.js';
import { newProcessId } from './ids.js';
import type { RunChange, RunRecord } from './runs/run.js';
import { findRuns, IS_GOING } from './runs/runs.js';
import * as step from './runs/steps.js';
import { writeOrSplit } from './sql/bulk.js';
import { type Database, type SignOfLife, type Statement, select } from './sql/database.js';

/** What a process says of itself. */
export interface ProcessRecord {
  role: 'clock' | 'worker' | 'once' | 'trigger';
  host: string;
  pid: number;
  /** Tells the process from a later one with the same pid. */
  process: string;
  /** Processes that can see each other's pids have the same `space`. */
  space?: string;
  stopping?: boolean;
  /** The overlap locks of actions that have an outcome, and have not returned. */
  lingering?: string[];
  queue?: string;
  concurrency?: number;
  /** For a leader: what the pending runs of a job wait for, by the start of their lanes. */
  waits?: (Omit<Wait, 'runs'> & { line: string })[];
}

/** Runs of one job that are waiting for the same thing. */
export interface Wait {
  job: string;
  for: 'concurrency' | 'rate' | 'worker' | 'overlap' | 'retry' | 'pause' | 'job';
  /** The group whose limit it is. */
  group?: string;
  runs: number;
}

export interface LivingProcess extends ProcessRecord {
  id: string;
}

/** The jobs that a process has an action for. With a `handler`, it has one for every stored schedule. */
export interface Abilities {
  jobs: string[];
  handler: boolean;
}

/** A run's `owner` is its process's id and a number that is new for each claim, so a late write matches no later one. */
export function ownerOf(process: string, claim: number): string {
  return `${process}:${claim.toString(36)}`;
}

export function processOf({ owner }: RunRecord): string | undefined {
  return owner?.slice(0, owner.indexOf(':'));
}

/** Whether the process is a clock that leads, or would take over. */
export function isStayingClock({ role, stopping }: ProcessRecord): boolean {
  return role === 'clock' && !stopping;
}

export class Register {
  constructor(
    readonly db: Database,
    public newId: () => string = newProcessId,
  ) {}

  async join(record: ProcessRecord, abilities: Abilities, leaseMs: number): Promise<Membership> {
    const { db } = this;
    const { clock } = db;
    const id = this.newId();
    const sql = 'INSERT INTO processes (clock, id, record, jobs) VALUES (?, ?, ?, ?)';
    const life = await db.enrol(
      id,
      [sql, clock, id, JSON.stringify(record), JSON.stringify(abilities)],
      leaseMs,
    );
    return new Membership(db, id, life);
  }

  async living(): Promise<LivingProcess[]> {
    return (await this.#listed()).flatMap(({ process, isDead }) => (isDead ? [] : process));
  }

  /** Deletes dead processes' rows, and returns the rest. An unlisted process cannot change its runs. */
  async sweep(): Promise<LivingProcess[]> {
    const { db } = this;
    const { clock } = db;
    const before = await this.#listed();
    const dead = before.flatMap(({ process, isDead }) => (isDead ? process : []));
    if (dead.length === 0) return before.map(({ process }) => process);
    // The DELETE checks again, since a process that was only slow may have sent a heartbeat meanwhile.
    const [lifeless, ...values] = await db.lifeless();
    const ended = JSON.stringify(dead.filter(hasEnded).map(({ id }) => id));
    await db.write([
      [`DELETE FROM processes WHERE clock = ? AND (id ${db.inList} OR ${lifeless})`, clock, ended, ...values],
    ]);
    const left = (await this.#listed()).map(({ process }) => process);
    for (const { id } of dead) if (!left.some((process) => process.id === id)) db.forget(id);
    return left;
  }

  async abilities(id: string): Promise<Abilities | undefined> {
    const [[row] = []] = await this.db.read([
      ['SELECT jobs FROM processes WHERE clock = ? AND id = ?', this.db.clock, id],
    ]);
    return row && JSON.parse(row[0] as string);
  }

  async #listed(): Promise<{ process: LivingProcess; isDead: boolean }[]> {
    const [lifeless, ...values] = await this.db.lifeless();
    const sql = `SELECT id, record, CAST(CASE WHEN ${lifeless} THEN 1 ELSE 0 END AS BIGINT) FROM processes WHERE clock = ? ORDER BY id`;
    const [rows = []] = await this.db.read([[sql, ...values, this.db.clock]]);
    return (rows as [string, string, number][]).map(([id, record, silent]) => {
      const process: LivingProcess = { ...JSON.parse(record), id };
      return { process, isDead: silent === 1 || hasEnded(process) };
    });
  }
}

/** A process's place in the register. Once it has been given up on, its writes reject with GivenUpOn. */
export class Membership {
  #said = 0;

  constructor(
    readonly db: Database,
    readonly id: string,
    readonly life: SignOfLife,
  ) {}

  /** For how many more ms nobody can take this process for dead. Infinity under a file lock. */
  remaining(): number {
    return this.life.remaining();
  }

  say(record: ProcessRecord): Promise<void> {
    // Updates are numbered, since an update that was given up on may still arrive after a later one.
    const said = ++this.#said;
    const sql =
      'UPDATE processes SET record = ?, said = ? WHERE clock = ? AND id = ? AND coalesce(said, 0) < ?';
    return this.#write([[sql, JSON.stringify(record), said, this.db.clock, this.id, said]]);
  }

  /** Records news of attempts that this process has claimed, whether or not it leads. With `wakes`, the leader hears at once. */
  report(runs: RunChange[], wakes = false): Promise<void> {
    const write = (some: RunChange[]) =>
      this.#write([...step.report(this.db, some), ...(wakes ? [this.db.wake] : [])]);
    return writeOrSplit(runs, write, (run, { message }) =>
      writeOrSplit(
        [step.least(run, `the store refused its record: ${message}`, false)],
        write,
        async () => {},
      ),
    );
  }

  /** Claims those of `offers` that still stand, as `owner`, and gives their runs. No two may be for one run. It is safe to repeat. */
  async claim(offers: step.Offer[], owner: string, host: string, started: number): Promise<RunRecord[]> {
    // In the order of their keys, so that workers that were sent the same offers cannot deadlock.
    const wanted = offers.toSorted((a, b) => a.due - b.due || (a.event < b.event ? -1 : 1));
    await this.#write(step.claim(this.db, wanted, { owner, host, started }));
    return (await findRuns(this.db, wanted)).filter((run) => run.owner === owner);
  }

  /** Stores what an action saved. Returns whether the attempt was still this process's. */
  async save(run: RunRecord, saved: string): Promise<boolean> {
    return (await this.db.write(step.save(this.db, run, saved), { process: this.id })).length > 0;
  }

  /** The runs that the store has as this process's attempts. The leader or a user wants the `stopping` ones ended. */
  async going(): Promise<Pick<RunRecord, 'due' | 'event' | 'state' | 'cause'>[]> {
    const { db } = this;
    const sql = `SELECT due, event, state, cause FROM ${db.by('runs', 'runs_by_state')} WHERE clock = ? AND ${IS_GOING} AND owner LIKE ?`;
    const rows = await select(db, sql, db.clock, `${this.id}:%`);
    return rows.map(
      ([due, event, state, cause]) => ({ due, event, state, cause: cause ?? undefined }) as RunRecord,
    );
  }

  async leave(): Promise<void> {
    try {
      await this.db.write([['DELETE FROM processes WHERE clock = ? AND id = ?', this.db.clock, this.id]]);
    } finally {
      this.fade();
    }
  }

  /** Stops the heartbeat. The row stays in the register until other processes take this one for dead. */
  fade(): void {
    this.life.stop();
    this.db.forget(this.id);
  }

  async #write(statements: Statement[]): Promise<void> {
    await this.db.write(statements, { process: this.id });
  }
}
