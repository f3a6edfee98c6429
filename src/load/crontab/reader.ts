import { isUtf8 } from 'node:buffer';
import { existsSync } from 'node:fs';
import { homedir } from 'node:os';
import { findUser, type User } from '../../actions/as-user.js';
import type { Command } from '../../actions/child.js';
import { commandAction } from '../../actions/shell.js';
import type { Declarations } from '../../define/declarations.js';
import type { DeclaredEvent } from '../../define/declared-event.js';
import { type Options, readZone } from '../../define/options.js';
import type { Action } from '../../define/public-types.js';
import { readName } from '../../define/readers.js';
import { UNANNOUNCED } from '../../run/wording.js';
import { MINUTE } from '../../time/units.js';
import { decode } from '../../util/decode.js';
import { UsageError } from '../../util/errors.js';
import { quote } from '../../util/text.js';
import { Mailing } from './mail.js';
import { JobNames } from './secrets.js';
import { delayOf, type JobLine, type Line, parseLine, splitInput } from './syntax.js';
import { Warnings } from './warnings.js';

const MOST_ERRORS = 1000;

export interface Crontab {
  events: DeclaredEvent[];
  warnings: string[];
  /** Problems that keep this process from running the file, which may be valid on another machine. */
  obstacles: string[];
}

/** The variables above a line, latest first. Lines share the chain, so a long file stays small. */
interface Variables {
  name: string;
  value: string;
  earlier: Variables | undefined;
}

/** Reads a crontab into events. A bad crontab is refused with all its errors at once. */
export function parseCrontab(
  bytes: Buffer,
  file: string,
  declarations: Declarations,
  system: boolean,
  bar?: string,
): Crontab {
  const reader = new Reader(declarations, system, bar);
  const warnings = new Warnings(file, system, declarations.tz);
  const legacy = !isUtf8(bytes);
  const errors: string[] = [];
  const whole = decode(bytes);
  const lines = whole.split(/\r\n|\n|\r/);
  const binary = lines.findIndex((line) => line.includes('\0'));
  if (binary >= 0)
    throw new UsageError(
      `${file}:${binary + 1}: it has NUL bytes, as UTF-16 does. If this is a crontab, save it as UTF-8.`,
    );
  for (const [index, text] of lines.entries()) {
    const place = `${file}:${index + 1}`;
    try {
      const line = parseLine(text, system ? (word) => Boolean(reader.user(word)) : undefined);
      if (legacy && line.kind !== 'nothing' && text.includes('\uFFFD')) {
        throw new UsageError(
          'the line has bytes that are not UTF-8, and their meaning would be a guess. Save the file as UTF-8.',
        );
      }
      reader.take(line, place);
      warnings.take(line, index + 1);
    } catch (error) {
      if (!(error instanceof UsageError)) throw error;
      const message = lines[index - 1]?.trimEnd().endsWith('\\')
        ? `${error.message} A "\\" does not continue the line above: join the two.`
        : error.message;
      if (errors.push(`${place}: ${message}`) < MOST_ERRORS) continue;
      errors.push(`${file}: stopped after 1,000 errors.`);
      break;
    }
  }
  if (errors.length > 0) throw new UsageError(errors.join('\n'));
  return { events: reader.events, warnings: warnings.finish(), obstacles: reader.obstacles };
}

/** Turns parsed lines into events, in order. A job gets the variables and options that are above it. */
class Reader {
  readonly events: DeclaredEvent[] = [];
  readonly obstacles: string[] = [];
  readonly #users = new Map<string, User | undefined>();
  readonly #names = new JobNames();
  readonly #mailing = new Mailing();
  #variables: Variables | undefined;
  #options: Options = {};
  #name: string | undefined;
  /** The options that comments have given the next job. */
  #own: Options | undefined;

  constructor(
    readonly declarations: Declarations,
    readonly system: boolean,
    /** Why no job of this file may run. */
    readonly bar: string | undefined,
  ) {}

  take(line: Line, place: string): void {
    if (line.kind === 'name') this.#name = readName(line.name, 'name');
    if (line.kind === 'option') this.#own = { ...this.#own, ...line.options };
    if (line.kind === 'variable') this.#set(line.name, line.value);
    if (line.kind === 'job') this.#job(line, place);
  }

  user(name: string): User | undefined {
    if (!this.#users.has(name)) this.#users.set(name, findUser(name));
    return this.#users.get(name);
  }

  #set(name: string, value: string): void {
    if (name === 'CRON_TZ')
      this.#options = { ...this.#options, tz: value === '' ? undefined : readZone(value) };
    if (name === 'RANDOM_DELAY') this.#options = { ...this.#options, jitter: (delayOf(value) ?? 0) * MINUTE };
    this.#mailing.set(name, value);
    this.#variables = { name, value, earlier: this.#variables };
  }

  #job({ expression, user, command, quiet }: JobLine, place: string): void {
    const { job, formerly } = this.#name === undefined ? this.#names.of(command) : { job: this.#name };
    const own = formerly === undefined ? this.#own : { ...this.#own, formerly: [formerly] };
    const options = own ? { ...this.#options, ...own } : this.#options;
    if (this.#name !== undefined) this.declarations.givenNames?.add(job);
    [this.#name, this.#own] = [undefined, undefined];
    const obstacle = user === undefined ? undefined : this.#obstacleTo(user);
    if (obstacle) this.obstacles.push(`${place}: ${obstacle}`);
    const refusal = this.bar ?? obstacle;
    const action = refusal
      ? () => Promise.reject(new UsageError(refusal))
      : cronAction(
          command,
          this.#variables,
          user === undefined ? undefined : this.user(user),
          this.#mailing.for(user),
        );
    if (quiet) UNANNOUNCED.add(action);
    this.events.push(...this.declarations.define(job, { cron: expression }, options, action, { place }));
  }

  #obstacleTo(name: string): string | undefined {
    const user = this.user(name);
    if (user) {
      if (process.geteuid?.() === 0 || process.geteuid?.() === user.uid) return undefined;
      return `only root can run a job as ${quote(name)}. Start the clock as root, or as that user.`;
    }
    const problem = `there is no user ${quote(name)} on this machine. In a system crontab, a user's name comes before the command.`;
    // Such a name is invalid on every machine, so it is an error and not an obstacle.
    if (!/^\w[\w.@\\-]*\$?$/.test(name)) throw new UsageError(problem);
    return problem;
  }
}

function cronAction(
  text: string,
  variables: Variables | undefined,
  user: User | undefined,
  withOutput: Command['withOutput'],
): Action {
  return commandAction(() => {
    const { command, input } = splitInput(text);
    const set = new Map<string, string>();
    for (let link = variables; link; link = link.earlier)
      if (!set.has(link.name)) set.set(link.name, link.value);
    const shell = set.get('SHELL') || '/bin/sh';
    const home = set.get('HOME') || (user?.home ?? homedir());
    const identity = user && { HOME: home, LOGNAME: user.name, USER: user.name };
    const env = { ...Object.fromEntries(set), SHELL: shell, ...identity };
    const isAnother = user && user.uid !== process.geteuid?.();
    // System users often have no home, or a file such as /dev/null for one.
    const cwd = set.get('HOME') || (existsSync(`${home}/.`) ? home : '/');
    return {
      argv: [shell, '-c', command],
      cwd,
      env,
      input,
      user: isAnother ? user : undefined,
      withOutput,
    };
  });
}
