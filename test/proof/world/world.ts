// Some clocks and workers, their database, their broker and their users, all decided by one seed.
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
  /** Its run and its claim, if the store had them as it began. */
  run?: Run;
  claim?: Run['claims'][number];
  /** The latest time that any leader's machine had shown by then. */
  latestReading: number;
}

function planOf(chance: Chance) {
  // A slow world has few due times and lasts long, so that schedules are set far ahead of them.
  const isSlow = chance.odds(0.04);
  const plan = {
    beat: isSlow ? 60_000 : 1000,
    lease: isSlow ? 15_000 : chance.pick([1000, 2000, 2000, 5000]),
    clocks: chance.between(1, isSlow ? 2 : 3),
    workers: chance.pick([0, 0, 1, 2]),
    concurrency: chance.pick([undefined, undefined, undefined, 1, 2, 5]),
    /** How much due work is taken at a time. */
    page: chance.pick([1, 3, 10, undefined]),

    hasLimits: chance.odds(0.5),
    hasFlood: chance.odds(0.12),
    keep: chance.pick([2, 1000]),
    jobs: Object.keys(STEADY).filter((job) => job === 'pulse' || chance.odds(0.5)),
  };
  // The leader hears of a worker's outcome only at its next look, so one place could never keep up with the schedules.
  if (plan.workers > 0 && plan.concurrency === 1) plan.concurrency = 2;
  return plan;
}

export class World {
  readonly chance: Chance;
  readonly plan: ReturnType<typeof planOf>;
  readonly timeline: Timeline;
  readonly server: Server;
  readonly broker: Broker;
  readonly application: Application;
  readonly requests = new Requests(this);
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
  /** The faults are over. */
  isCalm = false;

  readonly starts: Start[] = [];
  /** Each change of a machine's clock. */
  readonly steps: { at: number; offset: number }[] = [];
  /** Each time that a leader wrote under another version than the last: when it asked for its lease, and when it wrote. */
  readonly reigns: { version; asked: number; wrote: number }[] = [];
  /** Each spell in which more changed schedules were waiting for a leader than it reads at a time. */
  readonly backlogs: { from: number; until: number }[] = [];
  /** Each spell in which a run of `quick` was on record as waiting, and none was going or offered. */
  readonly standstills: { from: number; until: number }[] = [];
  /** The id of every alert that has been in the store. */
  readonly letters = new Set<string>();
  readonly findings: string[] = [];
  /** How often each situation that the audit has a rule for came about. */
  readonly seen: Record<string, number> = {};
  readonly #leaders = new Set<Thread>();

  constructor(
    readonly seed: number,
    readonly print?: (line: string) => void,
  ) {
    const chance = new Chance(seed);
    this.chance = chance;
    this.plan = planOf(chance);
    this.timeline = new Timeline(START + chance.between(0, 60_000));
    this.trace(`seed ${seed}: ${JSON.stringify(this.plan)}`);
    this.server = new Server(this.timeline, chance.pick([1, 3, 20]), chance.odds(0.3));
    this.server.observers.push((session, tables) => session && this.#written(session, tables));
    this.#watchForStandstills();
    this.broker = new Broker(this.timeline, chance);
    const machines = (role, length) =>
      Array.from({ length }, (_, index) => ({ name: `${role}${index}`, role, offset: 0, offUntil: 0 }));
    this.machines = [...machines('clock', this.plan.clocks), ...machines('worker', this.plan.workers)];
    for (const machine of this.machines) this.launch(machine);
    this.application = new Application(this);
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
    this.print?.(`${new Date(this.timeline.now).toISOString().slice(11, -1)} ${line}`);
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

  /** A process has met an error that no fault explains. In case a trigger is the cause, those that wait are withdrawn. */
  met({ name }: Member, error: Error): void {
    const waiting = this.requests.withdraw();
    this.findings.push(
      `error: ${name}, with ${waiting} triggers waiting, met ${error.constructor.name}: ${error.stack}`,
    );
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
    const subject = run?.stored ?? job;
    const start = { member, job, subject, event, due, attempt, args, at, run, claim, latestReading };
    this.starts.push(start);
    return start;
  }

  #watchForStandstills(): void {
    const [waiting, going] = [new Set<Run>(), new Set<Run>()];
    this.server.ledger.listeners.push((run) => {
      if (run.job !== 'quick') return;
      for (const runs of [waiting, going]) runs.delete(run);
      if (run.open) (run.outcome === 'running' || run.isOffered ? going : waiting).add(run);
      const [last, { now }] = [this.standstills.at(-1), this.timeline];
      const isStill = waiting.size > 0 && going.size === 0;
      if (last?.until === Infinity && !isStill) last.until = now;
      else if (isStill && last?.until !== Infinity) this.standstills.push({ from: now, until: Infinity });
    });
  }

  #noteBacklog(): void {
    const sql = 'SELECT 1 FROM schedules WHERE coalesce(seen, -1) <> revision LIMIT 1 OFFSET ?';
    const isBehind = this.server.select(sql, Math.min(this.plan.page ?? 500, 500)).length > 0;
    const open = this.backlogs.find(({ until }) => until === Infinity);
    if (isBehind && !open) this.backlogs.push({ from: this.timeline.now, until: Infinity });
    if (open && !isBehind) open.until = this.timeline.now;
  }

  #written(session: Session, tables: Set<string>): void {
    if (session === this.server.lease.session) this.#leaders.add(session.link.thread);
    if (tables.has('schedules')) this.#noteBacklog();
    if (
      tables.has('events') &&
      this.server.select(
        'SELECT 1 FROM events INDEXED BY events_deferred WHERE lane IS NOT NULL AND removed = 0 LIMIT 1',
      ).length > 0
    )
      this.saw('run deferred');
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
