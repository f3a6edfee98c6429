import { format, inspect } from 'node:util';
import type { DateTime } from 'luxon';
import type { Declarations } from '../define/declarations.js';
import { JOB_READERS } from '../define/options.js';
import type { LogMethod, Run, RunLog } from '../define/public-types.js';
import type { Parts, RunRecord } from '../store/runs/run.js';
import type { Fields, Level, Log } from '../util/log.js';
import { failureOf } from './failure.js';
import { fanOut } from './fan-out.js';
import type { LiveRun } from './live-run.js';

/** A child process that an attempt has started. */
export interface Child {
  identity: string | undefined;
  /** The end of what it has printed. */
  output(): string;
}

/** How an attempt reaches the store, from whichever process it is in. */
export interface Memory {
  /** Tells whether the attempt was still going. */
  save(run: LiveRun, json: string): Promise<boolean>;
  previous(run: LiveRun): Promise<Pick<RunRecord, 'due' | 'finished' | 'saved'> | undefined>;
}

/** What an action needs of its attempt, beyond what users see. */
export interface Supervisor {
  readonly run: LiveRun;
  readonly log: Log;
  readonly signal: AbortSignal;
  /** The clock file's folder. */
  readonly folder: string;
  readonly declarations: Declarations;
  readonly memory: Memory;
  adopt(child: Child): void;
  /** Adds to the output that is kept with the run. */
  print(text: string): void;
  /** Has a stopping clock wait for `task`, which must not reject. */
  track(task: Promise<unknown>): void;
  abort?(outcome: 'interrupted', why: string): void;
}

/** The `Run` that an action is handed. Its costly parts are made only if they are used. */
export class RunContext implements Run {
  readonly job: string;
  readonly attempt: number;
  readonly args: unknown;
  readonly #supervisor: Supervisor;
  #due: DateTime | undefined;
  #log: RunLog | undefined;
  #saved: string | undefined;
  #saving: Promise<unknown> | undefined;

  constructor(supervisor: Supervisor) {
    const { job, attempt, source, args = source.args } = supervisor.run;
    this.job = source.rules.written ?? job;
    this.attempt = attempt;
    // Parsed for each attempt, so that an action that changes its args cannot change the next one's.
    this.args = parsed(args);
    this.#supervisor = supervisor;
  }

  /** Undefined for a `Run` that a test has made by hand. */
  static supervisorOf(run: Run): Supervisor | undefined {
    return #supervisor in run ? (run as RunContext).#supervisor : undefined;
  }

  get id(): string {
    return this.#supervisor.run.id;
  }

  get lastAttempt(): boolean {
    return !this.#supervisor.run.hasRetry;
  }

  get due(): DateTime {
    const { source, due } = this.#supervisor.run;
    this.#due ??= source.zone.dateTime(due);
    return this.#due;
  }

  get signal(): AbortSignal {
    return this.#supervisor.signal;
  }

  get log(): RunLog {
    this.#log ??= {
      debug: this.#method('debug'),
      info: this.#method('info'),
      warn: this.#method('warn'),
      error: this.#method('error'),
    };
    return this.#log;
  }

  get saved(): unknown {
    return parsed(this.#saved ?? this.#supervisor.run.saved);
  }

  get parts(): Parts | undefined {
    return parsed(this.#supervisor.run.followed);
  }

  // These three are bound, since an action may take them out of the run.
  get fanOut(): Run['fanOut'] {
    const { run, declarations } = this.#supervisor;
    return (job, list) => fanOut(run, job, list, declarations);
  }

  get save(): Run['save'] {
    const { run, memory } = this.#supervisor;
    return async (data) => {
      const json = JOB_READERS.args(data ?? null, 'saved');
      // In turn, so that the last call wins.
      const saving = Promise.resolve(this.#saving).then(
        () => run.phase === 'running' && memory.save(run, json),
      );
      this.#saving = saving.catch(() => {});
      if (!(await saving)) throw new Error('This attempt is over, so nothing was saved.');
      this.#saved = json;
    };
  }

  get previous(): Run['previous'] {
    const { run, memory } = this.#supervisor;
    const { zone } = run.source;
    return async () => {
      const last = await memory.previous(run);
      return (
        last && {
          due: zone.dateTime(last.due),
          finished: zone.dateTime(last.finished ?? last.due),
          saved: parsed(last.saved),
        }
      );
    };
  }

  toJSON(): object {
    return { id: this.id, job: this.job, due: this.due, attempt: this.attempt, args: this.args };
  }

  #method(level: Level): LogMethod {
    const { log, run } = this.#supervisor;
    const { fields } = run;
    return (...args: unknown[]) => {
      if (level === 'debug' && !log.shows(level)) return;
      const line = lineOf(args, fields);
      this.#supervisor.print(textOf(...line));
      if (log.shows(level)) log.write(level, ...line);
    };
  }
}

function parsed<T>(json: string | undefined): T | undefined {
  return json === undefined ? undefined : JSON.parse(json);
}

function textOf(message: string, { own = {}, detail }: Fields): string {
  const extra = Object.keys(own).length > 0 ? inspect(own, { breakLength: Infinity }) : '';
  return `${message}${message && extra && ' '}${extra}\n${detail ? `${detail}\n` : ''}`;
}

/** Reads the arguments as pino does. An error among them is shown as a failure is. */
function lineOf(args: unknown[], fields: Fields): [string, Fields] {
  const [first] = args;
  let [own, words]: [object, unknown[]] = [{}, args];
  if (typeof first === 'object' && first !== null) {
    const { err, ...others } = (first instanceof Error ? { err: first } : first) as { err?: unknown };
    [own, words] = err instanceof Error ? [others, [...args.slice(1), err]] : [first, args.slice(1)];
  }
  const err = words.find((word) => word instanceof Error);
  if (!err) return [format(...words), { ...fields, own }];
  const { name, message, stack } = failureOf(err);
  const text = format(...words.map((word) => (word === err ? `${name}: ${message}` : word)));
  return [text, { ...fields, own, err, detail: stack }];
}
