import { hasEnded } from '../../util/process.js';
import { newProcessId } from '../ids.js';
import type { Cause } from '../records.js';
import { keyOf, type RunRecord } from '../records.js';
import type { Abilities, LivingProcess, Membership, Offer, ProcessRecord, Register } from '../register.js';
import { IS_OPEN_RUN, inserts } from './bulk.js';
import type { Database, SignOfLife, Statement } from './database.js';
import { report } from './report.js';
import { tuple } from './rows.js';
import { runsByKey } from './runs.js';
import { hasVersion } from './schedules.js';
import type { Deferring } from './unindexed.js';
import { deferring } from './unindexed.js';

export class SqlRegister implements Register {
  constructor(
    readonly db: Database,
    readonly clock: string,
    readonly newId: () => string = newProcessId,
  ) {}

  async join(record: ProcessRecord, abilities: Abilities, leaseMs: number): Promise<Membership> {
    const { db, clock } = this;
    const id = this.newId();
    const sql = 'INSERT INTO processes (clock, id, record, jobs) VALUES (?, ?, ?, ?)';
    const life = await db.enrol(
      id,
      [sql, clock, id, JSON.stringify(record), JSON.stringify(abilities)],
      leaseMs,
    );
    return new SqlMembership(db, clock, id, life);
  }

  async living(): Promise<LivingProcess[]> {
    return (await this.#listed()).flatMap(({ process, isDead }) => (isDead ? [] : process));
  }

  async sweep(): Promise<LivingProcess[]> {
    const { db, clock } = this;
    const before = await this.#listed();
    const dead = before.flatMap(({ process, isDead }) => (isDead ? process : []));
    if (dead.length === 0) return before.map(({ process }) => process);
    // Asked again as it is deleted, since a process that was only slow may have spoken meanwhile.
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
      ['SELECT jobs FROM processes WHERE clock = ? AND id = ?', this.clock, id],
    ]);
    return row && JSON.parse(row[0] as string);
  }

  async #listed(): Promise<{ process: LivingProcess; isDead: boolean }[]> {
    const [lifeless, ...values] = await this.db.lifeless();
    const sql = `SELECT id, record, CAST(CASE WHEN ${lifeless} THEN 1 ELSE 0 END AS BIGINT) FROM processes WHERE clock = ? ORDER BY id`;
    const [rows = []] = await this.db.read([[sql, ...values, this.clock]]);
    return rows.map(tuple<[string, string, number]>).map(([id, record, silent]) => {
      const process: LivingProcess = { ...JSON.parse(record), id };
      return { process, isDead: silent === 1 || hasEnded(process) };
    });
  }
}

class SqlMembership implements Membership {
  readonly #defers: Deferring;
  #said = 0;

  constructor(
    readonly db: Database,
    readonly clock: string,
    readonly id: string,
    readonly life: SignOfLife,
  ) {
    this.#defers = deferring(db);
  }

  remaining(): number {
    return this.life.remaining();
  }

  say(record: ProcessRecord): Promise<void> {
    // Numbered, since one that was given up on may yet arrive after a later one.
    const said = ++this.#said;
    const sql =
      'UPDATE processes SET record = ?, said = ? WHERE clock = ? AND id = ? AND coalesce(said, 0) < ?';
    return this.#write([[sql, JSON.stringify(record), said, this.clock, this.id, said]]);
  }

  report(runs: RunRecord[]): Promise<void> {
    return report(this.db, this.clock, this.id, runs, this.#defers);
  }

  async claim(offers: Offer[], owner: string, host: string, now: number): Promise<RunRecord[]> {
    const { db, clock } = this;
    const shape = {
      columns: {
        due: 'bigint',
        event: 'text',
        stored: 'text',
        cancel: 'bigint',
        attempt: 'bigint',
        owner: 'text',
        host: 'text',
        started: 'bigint',
        outcome: 'text',
        open: 'bigint',
        job: 'text',
      } as const,
      // No row is ever added, so a column that the claim leaves alone can carry the version to the condition.
      toRow: ({ due, event, stored, version, attempt }: Offer) => [
        due,
        event,
        stored,
        version,
        attempt,
        owner,
        host,
        now,
        'running',
        1,
        '',
      ],
    };
    const changes = `ON CONFLICT (clock, due, event) DO UPDATE SET attempt = excluded.attempt, owner = excluded.owner,
      host = excluded.host, started = excluded.started, outcome = 'running', offered = NULL, finished = NULL`;
    // One statement may not change a row twice. Of two offers for one run, only the later can still stand.
    const latest = new Map(
      offers
        .toSorted((a, b) => a.attempt - b.attempt || (a.version ?? 0) - (b.version ?? 0))
        .map((offer) => [keyOf(offer), offer]),
    );
    // In the order of their keys, so that workers that were sent the same offers cannot deadlock.
    const wanted = [...latest.keys()].sort().map((key) => latest.get(key) as Offer);
    await this.#write(
      inserts(
        db,
        clock,
        'runs',
        shape,
        wanted,
        `${changes} WHERE runs.offered = excluded.attempt`,
        `${IS_OPEN_RUN} AND (c3 IS NULL OR ${hasVersion(db, 'own_clock', 'c2', 'c3')})`,
      ),
    );
    return (await runsByKey(db, clock, wanted)).filter((run) => run.owner === owner);
  }

  async cancelled(): ReturnType<Membership['cancelled']> {
    const sql = `SELECT due, event, cause FROM ${this.db.by('runs', 'runs_open')}
      WHERE clock = ? AND open = 1 AND cancel = attempt AND outcome = 'running' AND owner LIKE ?`;
    const [rows = []] = await this.db.read([[sql, this.clock, `${this.id}:%`]]);
    return rows.map(tuple<[number, string, Cause?]>).map(([due, event, cause]) => ({ due, event, cause }));
  }

  async leave(): Promise<void> {
    try {
      await this.db.write([['DELETE FROM processes WHERE clock = ? AND id = ?', this.clock, this.id]]);
    } finally {
      this.fade();
    }
  }

  fade(): void {
    this.life.stop();
    this.db.forget(this.id);
  }

  async #write(statements: Statement[]): Promise<void> {
    await this.db.write(statements, { process: this.id });
  }
}
