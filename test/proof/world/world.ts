// Some clocks and workers, their database, their broker and their users, all decided by one seed.
import { time } from '../model/notice.js';
import { Application } from './application.js';
import { Broker } from './broker.js';
import { Chance } from './chance.js';
import { FIRST_VERSION, STEADY } from './clock-file.js';
import { Server, type Session } from './database.js';
import type { Run } from './ledger.js';
import { Member } from './member.js';
import { Requests } from './requests.js';
import type { Thread } from './thread.js';
import { Timeline } from './timeline.js';

const START = Date.parse('2027-01-05T10:00:00Z');

/** An attempt, as its action saw it. Times are true ones, but for `due`. */
export interface Start {
  member: Member;
  job: string;
  /** The job, or the stored schedule. */
  subject: string;
  event: string;
  due: number;
  attempt: number;
  args?: { version?: number; trigger?: number };
  at: number;
  until?: number;
  /** When its signal was aborted. */
  toldAt?: number;
  succeeded?: boolean;
  /** The args of the parts that it asked for. */
  fanned?: string[];
  /** Its `run.parts` and `run.saved` as it began, and whether a `run.save` of its own has resolved. */
  parts?: { total: number; succeeded: number; failed: number };
  saved?: number;
  hasSaved?: boolean;
  /** Its run and its claim, if the store had them as it began. */
  run?: Run;
  claim?: Run['claims'][number];
  /** The latest time that any leader's machine had shown by then. */
  latestReading: number;
}

/** The worlds of the seeds above this have jobs that fan out and save. */
export const WITH_PARTS = 1_000_000;

function planOf(chance: Chance, seed: number) {
  // A slow world has few due times and lasts long, so that schedules are set far ahead of them.
  const isSlow = chance.odds(0.04);
  const plan = {
    beat: isSlow ? 60_000 : 1000,
    lease: isSlow ? 15_000 : chance.pick([1000, 2000, 2000, 5000]),
    clocks: chance.between(1, isSlow ? 2 : 3),
    workers: chance.pick([0, 0, 1, 2]),
    concurrency: chance.pick([undefined, undefined, undefined, 1, 2, 5]),
    /** Every cap on what a leader reads or keeps in memory follows from this. */
    page: chance.pick([1, 2, 3, 10, undefined]),
    /** The size of a notice, of a transaction that cancels, and of a step of pruning. */
    lot: chance.pick([1, 2, 3, undefined]),
    hasLimits: chance.odds(0.5),
    hasFlood: chance.odds(0.04),
    hasParts: seed > WITH_PARTS,
    keep: chance.pick([2, 1000]),
    jobs: Object.keys(STEADY).filter((job) => job === 'pulse' || chance.odds(0.5)),
  };
  // The leader hears of a worker's outcome only at its next look, so one place could never keep up with the schedules.
  if (plan.workers > 0 && plan.concurrency === 1) plan.concurrency = 2;
  return plan;
}

export type Plan = ReturnType<typeof planOf>;

export class World {
  readonly chance: Chance;
  readonly plan: Plan;
  readonly timeline: Timeline;
  readonly server: Server;
  readonly broker: Broker;
  readonly application: Application;
  readonly requests: Requests;
  readonly receiver = { downUntil: 0, alerts: [] };
  readonly machines: { name: string; role: string; offset: number; member?: Member; offUntil: number }[];
  /** Every process that there has been. */
  readonly members: Member[] = [];
  /** The versions of the clock file that have been deployed, the present one last. */
  readonly versions = [FIRST_VERSION];
  /** The next actions to start block their threads for this long. */
  readonly blocks: { ms: number; struck: (whom: Member) => void }[] = [];
  /** The next one-off to reach each of these states is changed in it. */
  readonly ambushes: string[] = [];
  /** Told of an attempt that has asked for parts, and of how long it will take. */
  onFanOut: ((start: Start, ms: number) => void) | undefined;
  /** The faults are over. */
  isCalm = false;

  readonly starts: Start[] = [];
  /** Each change of a machine's clock. */
  readonly steps: { at: number; offset: number }[] = [];
  /** Each time that a leader wrote under another version than the last: when it asked for its lease, and when it wrote. */
  readonly reigns: { version; asked: number; wrote: number }[] = [];
  /** Each spell in which more notices were waiting for a leader than it reads in a few turns. */
  readonly backlogs: { from: number; until: number }[] = [];
  /** The id of every alert that has been in the store. */
  readonly letters = new Set<string>();
  readonly findings: string[] = [];
  /** How often each situation that the audit has a rule for came about. */
  readonly seen: Record<string, number> = {};
  readonly #leaders = new Set<Thread>();

  constructor(
    readonly seed: number,
    readonly print?: (line: string) => void,
    plan?: Partial<Plan>,
  ) {
    const chance = new Chance(seed);
    this.chance = chance;
    this.plan = { ...planOf(chance, seed), ...plan };
    this.timeline = new Timeline(START + chance.between(0, 60_000));
    this.trace(`seed ${seed}: ${JSON.stringify(this.plan)}`);
    this.server = new Server(this.timeline, chance.pick([1, 3, 20]), chance.odds(0.3), this.plan.lot);
    this.server.observers.push((session, tables) => this.#written(session, tables));
    if (print)
      this.server.ledger.listeners.push(({ subject, job, due, state, lane, attempt, error }) =>
        this.trace(
          `STORE ${subject} (${job}) due ${time(due)}: ${[state, lane, `attempt ${attempt}`, error].filter(Boolean).join(', ')}`,
        ),
      );
    this.broker = new Broker(this.timeline, chance);
    const machines = (role, length) =>
      Array.from({ length }, (_, index) => ({ name: `${role}${index}`, role, offset: 0, offUntil: 0 }));
    this.machines = [...machines('clock', this.plan.clocks), ...machines('worker', this.plan.workers)];
    for (const machine of this.machines) this.launch(machine);
    this.application = new Application(this);
    this.requests = new Requests(this);
  }

  get isTraced(): boolean {
    return this.print !== undefined;
  }

  get living(): Member[] {
    return this.members.filter(({ thread }) => thread.endedAt === Infinity);
  }

  get leader(): Member | undefined {
    return this.living.find(({ session }) => session === this.server.lease.session);
  }

  trace(line: string): void {
    this.print?.(`${time(this.timeline.now)} ${line}`);
  }

  launch(machine): void {
    machine.member = new Member(this, machine, this.versions.at(-1));
    this.trace(`${machine.member.name} starts with ${JSON.stringify(machine.member.version)}`);
  }

  /** A supervisor starts another, unless one has taken its place. */
  ended(member: Member): void {
    const { machine } = member;
    this.trace(`${member.name} has ended`);
    const restart = () => {
      if (machine.member !== member) return;
      if (this.timeline.now >= machine.offUntil) this.launch(machine);
      else if (machine.offUntil < Infinity) this.timeline.at(machine.offUntil, restart);
    };
    this.timeline.at(member.thread.elapsed() + this.chance.span(20, 2000), restart);
  }

  step(machine, offset: number): void {
    machine.offset = offset;
    this.steps.push({ at: this.timeline.now, offset });
  }

  saw(situation: string): void {
    this.seen[situation] = (this.seen[situation] ?? 0) + 1;
  }

  /** A process has met an error that no fault explains. */
  met({ name }: Member, error: Error): void {
    this.findings.push(`error: ${name} met ${error.constructor.name}: ${error.stack}`);
  }

  /** Sets a one-off whose job sets it again, `left` more times. */
  chain(id: string, left: number): void {
    const at = () => Math.ceil(this.timeline.now / 1000) * 1000 + 1000;
    this.application.setOneOffs(() => [{ id, job: 'chain', in: '1s', at: at(), args: { left } }]);
  }

  started(member: Member, job: string, { id, due: dateTime, attempt, args }): Start {
    const [event, due] = [id.slice(0, id.lastIndexOf('@')), dateTime.toMillis()];
    const run = this.server.ledger.find(event, due);
    const claim = run?.attempt >= attempt ? run.claims.findLast((one) => one.attempt === attempt) : undefined;
    const latestReading = Math.max(...[...this.#leaders].map((thread) => thread.latestReading));
    const at = member.thread.elapsed();
    const subject = run?.subject ?? job;
    const start = { member, job, subject, event, due, attempt, args, at, run, claim, latestReading };
    this.starts.push(start);
    return start;
  }

  #noteBacklog(): void {
    const sql = "SELECT count(*) FROM notices WHERE topic <> 'start' HAVING sum(size) > ?";
    const isBehind = this.server.select(sql, 2 * (this.plan.page ?? 250)).length > 0;
    const open = this.backlogs.find(({ until }) => until === Infinity);
    if (isBehind && !open) this.backlogs.push({ from: this.timeline.now, until: Infinity });
    if (open && !isBehind) open.until = this.timeline.now;
  }

  #written(session: Session, tables: Set<string>): void {
    if (session === this.server.lease.session) this.#leaders.add(session.link.thread);
    if (tables.has('notices')) this.#noteBacklog();
    if (tables.has('alerts')) {
      for (const [id] of this.server.select("SELECT id FROM alerts WHERE id LIKE 'letter %'"))
        this.letters.add(id.slice('letter '.length));
    }
    if (!tables.has('events')) return;
    const version = this.members.findLast((member) => member.session === session)?.version;
    if (version && version !== this.reigns.at(-1)?.version)
      this.reigns.push({ version, asked: session.askedAt, wrote: this.timeline.now });
  }
}
