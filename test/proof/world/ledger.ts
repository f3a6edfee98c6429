// Every run that the store has ever had, with when each change to it was committed. The audit needs what has been pruned.

/** A place in the store's history. `order` counts transactions, so it tells apart those of one millisecond. */
export interface Moment {
  at: number;
  order: number;
}

export interface Run {
  event: string;
  due: number;
  /** The last due time of a stretch, or else `due`. */
  last: number;
  job: string;
  stored?: string;
  /** The job, or the stored schedule, or a follower's job and its `origin`. */
  subject: string;
  /** Of a follower: the stored schedule of the run that it follows. */
  origin?: string;
  kind?: string;
  /** Of a part: its args, which no other part has, and the run that it is a part of. */
  part?: string;
  parent?: Run;
  saved?: string;
  /** Each change of `saved`, with the attempt that was on record as going then. */
  saves: { saved: string; claim?: Run['claims'][number] }[];
  state: string;
  lane?: string;
  ready?: number;
  /** The customer that it is for. */
  account?: string;
  outcome: string;
  open: boolean;
  attempt: number;
  isOffered: boolean;
  error?: string;
  /** The number of the trigger that made it. */
  trigger?: number;
  /** The `asked` of the backfill or the retry that made it, or made the run that it follows. */
  backfill?: number;
  /** How many of those may go at once, if it was made by one itself. */
  width?: number;
  /** Whoever asked for it has taken that back, and it is no longer in the store. */
  isTakenBack?: boolean;
  crashes?: number;
  opened: Moment & { job: string; leaderSince: number };
  closed?: Moment;
  /** When it ended, by the time of the machine that it ran on. */
  finished?: number;
  /** When it was first on record as cancelled. */
  cancelled?: Moment;
  /** `going` are the runs that were on record as running once it was committed, with the jobs that they had then. */
  claims: (Moment & {
    job: string;
    attempt: number;
    wasOffered: boolean;
    started: number;
    saved?: string;
    /** Its action has returned with parts. Other claims do not wait for the write of those, so it has left its place. */
    hasFannedOut?: boolean;
    going: Partial<Run>[];
    /** How the attempt is on record as having ended, and when that was written. */
    end?: Moment & { outcome: string; error: string };
  })[];
}

/** What `Ledger.commit` takes of each changed row, after the event that it had before. */
export const COLUMNS =
  'event, due, job, stored, origin, kind, until, state, outcome, lane, ready, attempt, crashes, error, args, asked, width, started, cause, finished, parent, saved';
const FIELDS = ['was', ...COLUMNS.split(', ')];

export const ACCOUNTS = 3;

export const isScheduled = ({ kind, backfill }: Partial<Run>) =>
  backfill === undefined && (kind === undefined || kind === 'one-off');

export const isGoing = ({ state }: Partial<Run>) => state === 'running' || state === 'stopping';

function runOf({ event, due, job, stored, origin, kind, args, asked, width }, opened: Run['opened']): Run {
  const trigger = kind === 'trigger' && args ? JSON.parse(args).trigger : undefined;
  // A schedule's args are not in its runs' rows, so its id tells the customer too.
  const number = trigger ?? stored?.match(/^bulk(\d+)/)?.[1];
  const account = number === undefined ? stored?.match(/^(customer\d+)/)?.[1] : String(number % ACCOUNTS);
  const part = kind === 'part' ? JSON.parse(args) : undefined;
  const subject = part
    ? `part ${part}`
    : (stored ?? (origin ? `${job} of ${origin}` : job === 'renamed' ? 'edited' : job));
  return {
    event,
    due,
    stored,
    origin,
    kind,
    part,
    saves: [],
    subject,
    trigger,
    account,
    backfill: asked,
    width,
    opened,
    claims: [],
  } as Run;
}

export class Ledger {
  readonly runs: Run[] = [];
  /** Told of each run that a transaction has changed. */
  readonly listeners: ((run: Run) => void)[] = [];
  /** Those of the store's runs that are waiting or going. */
  readonly open = new Set<Run>();
  readonly #inStore = new Map<string, Run>();
  readonly #running = new Set<Run>();

  get inStore(): Run[] {
    return [...this.#inStore.values()];
  }

  find(event: string, due: number): Run | undefined {
    return this.#inStore.get(`${due} ${event}`);
  }

  /** Takes in one transaction. A row that was deleted has no `event`. */
  commit(rows, moment: Moment, leaderSince: number): void {
    const claims = [];
    const changed = new Set<Run>();
    const deleted: Run[] = [];
    for (const values of rows) {
      const row = Object.fromEntries(
        FIELDS.map((field, index) => [field, values[index] ?? undefined]),
      ) as never;
      const {
        was,
        event,
        due,
        job,
        until,
        state,
        outcome,
        lane,
        ready,
        attempt,
        crashes,
        error,
        started,
        cause,
        finished,
        parent,
        saved,
      } = row;
      let run = this.find(was, due);
      this.#inStore.delete(`${due} ${was}`);
      this.#running.delete(run);
      this.open.delete(run);
      if (event === undefined) {
        deleted.push(run);
        continue;
      }
      if (!run) {
        run = runOf(row, { ...moment, job, leaderSince });
        Object.assign(run, { parent: this.find(parent, due), saved });
        this.runs.push(run);
      }
      if (saved !== run.saved) run.saves.push({ saved, claim: isGoing(run) ? run.claims.at(-1) : undefined });
      run.saved = saved;
      if (
        outcome === 'running' &&
        state === 'running' &&
        (run.outcome !== 'running' || run.attempt !== attempt)
      ) {
        claims.push({ ...moment, job, attempt, wasOffered: run.isOffered, started, saved });
        run.claims.push(claims.at(-1));
      }
      // A claim that its own transaction undoes was never made.
      if (outcome === 'pending' && claims.includes(run.claims.at(-1))) run.claims.pop();
      if (run.outcome === 'running' && outcome !== 'running' && run.attempt === attempt)
        run.claims.at(-1).end = { ...moment, outcome, error };
      const isNews =
        [run.job, run.state, run.lane, run.outcome].join() !== [job, state, lane, outcome].join();
      const open = state === 'pending' || state === 'offered' || isGoing({ state });
      Object.assign(run, { job, state, outcome, lane, ready, attempt, crashes, error, finished });
      Object.assign(run, { open, isOffered: state === 'offered', last: until ?? due });
      if (cause === 'cancelled') run.cancelled ??= moment;
      run.closed = open ? undefined : (run.closed ?? moment);
      this.#inStore.set(`${due} ${event}`, run);
      if (open) this.open.add(run);
      if (outcome === 'running') this.#running.add(run);
      if (isNews) changed.add(run);
    }
    for (const run of deleted) {
      // A clock that was set back runs what it had on record as missed. That record then vouches for no due time, and owes no alert.
      if (run.outcome === 'missed' && this.find(run.event, run.due))
        this.runs.splice(this.runs.indexOf(run), 1);
      if (run.open && run.attempt === 0 && run.width !== undefined)
        Object.assign(run, { isTakenBack: true, open: false, outcome: 'skipped', closed: moment });
    }
    const hasPlace = (run: Run) => !run.claims.at(-1)?.hasFannedOut;
    for (const claim of claims)
      claim.going = [...this.#running].filter(hasPlace).map(({ job, account, width, crashes }) => ({
        job,
        account,
        width,
        crashes,
      }));
    for (const run of changed) for (const listener of this.listeners) listener(run);
  }
}
