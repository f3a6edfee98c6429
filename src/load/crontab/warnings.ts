import { existsSync, realpathSync, statSync } from 'node:fs';
import { basename, delimiter, join } from 'node:path';
import { localUserNames } from '../../actions/as-user.js';
import { parses } from '../../time/typed/parses.js';
import { zoneNamed } from '../../time/zone.js';
import { quote } from '../../util/text.js';
import {
  delayOf,
  isSchedule,
  type JobLine,
  jobAfter,
  type Line,
  splitInput,
  type VariableLine,
} from './syntax.js';

const SETTINGS = ['CRON_TZ', 'MAILFROM', 'MAILTO', 'RANDOM_DELAY', 'SHELL'];
const SHELL_WORDS =
  /^(?:cd|exec|command|if|for|while|until|case|time|source|eval|export|umask|ulimit|set|test)$/;
/** Matches the typical start of a command, which an argument seldom looks like. */
const PROGRAM =
  /^(?:\S*\/s?bin\/\S|\S*\.sh(?:\s|$)|(?:cd|\[|test -\w|command -v|(?:ba)?sh|php|python[\d.]*|node|perl|ruby|run-parts|curl|wget|flock|nice|echo)\s)/;
const COMPRESSED =
  /(?<!\|)\|\s*(?:\S{0,99}\/)?(gzip|pigz|p?bzip2|p?xz|lzma|lz4|lzop|zstd|brotli|zip|7za?)\b(?!\s+-c?d)[^|]*(?:\|\||$)/;

/** Warns of lines that are legal, but probably not read as their writer meant. */
export class Warnings {
  readonly #warnings: [line: number, text: string][] = [];
  readonly #variables = new Map<string, string>();
  readonly #commands = new Map<string, boolean>();
  /** The variables since the last job. */
  #unused: [line: number, name: string][] = [];
  /** The comments that give the next job its name or an option, in order, by their keys. */
  /** How many misspelled options there have been since the last job. They do not part a comment from its job. */
  #nearMisses = 0;
  readonly #labels = new Map<string, [line: number, name?: string]>();
  /** A TZ line that no job has come after yet. */
  #tzLine: number | undefined;
  #hasJobs = false;
  #users: Set<string> | undefined;

  constructor(
    readonly file: string,
    readonly system: boolean,
    readonly tz: string | undefined,
  ) {}

  take(line: Line, number: number): void {
    if (line.kind === 'variable') this.#variable(line, number);
    if (line.kind === 'job') this.#job(line, number);
    if (line.kind === 'nearMiss') {
      this.#warn(number, `this comment has no effect. ${line.advice}`);
      this.#nearMisses++;
    }
    if (line.kind !== 'name' && line.kind !== 'option') return;
    const [key, name] = line.kind === 'name' ? ['name', line.name] : [line.key];
    this.#dropLabel(key);
    this.#labels.set(key, [number, name]);
  }

  finish(): string[] {
    for (const key of this.#labels.keys()) this.#dropLabel(key);
    for (const [number, name] of this.#hasJobs ? this.#unused : []) {
      this.#warn(
        number,
        `${name} has no effect, since it holds only for the jobs below it. Move it above them.`,
      );
    }
    return this.#warnings
      .sort(([a], [b]) => a - b)
      .map(([number, text]) => `${this.file}:${number}: ${text}`);
  }

  #warn(number: number, text: string | false | undefined): void {
    if (text) this.#warnings.push([number, text]);
  }

  #dropLabel(key: string): void {
    const [number, name] = this.#labels.get(key) ?? [];
    const what = name === undefined ? `this ${key} option` : `the name ${quote(name)}`;
    if (number) this.#warn(number, `${what} goes to no job. Put it on the line above one.`);
    this.#labels.delete(key);
  }

  #variable(line: VariableLine, number: number): void {
    const { name, value } = line;
    const swallowed = jobAfter(line);
    this.#warn(number, swallowed ?? this.#aboutValue(line));
    this.#variables.set(name, value);
    if (swallowed) return;
    if (value !== '') this.#unused.push([number, name]);
    if (name === 'TZ') this.#tzLine = number;
  }

  #aboutValue({ name, value, quoted }: VariableLine): string | undefined {
    const meant = SETTINGS.find((setting) => setting === name.toUpperCase());
    if (meant && meant !== name)
      return `${name} is only a variable, since letter case counts. Write ${meant}.`;
    if (name === 'MAILTO' && value !== '' && !process.env.CLOCKWORK_MAIL?.trim()) {
      return 'MAILTO has no effect until CLOCKWORK_MAIL is set, to "sendmail" or an smtp:// URL. Output goes to the log.';
    }
    if (name === 'RANDOM_DELAY' && delayOf(value) === undefined) {
      return 'RANDOM_DELAY is not a number of minutes from 0 to 1440, so nothing is delayed. Write it like RANDOM_DELAY=30.';
    }
    if (!quoted && /\s#/.test(value)) {
      return `the comment is part of the value of ${name}. Put it on a line of its own.`;
    }
    const [, other = ''] = /\$\{?([A-Z_]{1,50})\b/.exec(value) ?? [];
    if (
      ['PATH', 'HOME'].includes(other) ||
      this.#variables.has(other) ||
      /^(?:~\/|\$\(|`)|:~\//.test(value)
    ) {
      return `a crontab expands nothing in the value of ${name}. Write the value out, or set it in the command.`;
    }
    return undefined;
  }

  #job(line: JobLine, number: number): void {
    let comments = this.#labels.size + this.#nearMisses;
    this.#nearMisses = 0;
    for (const [key, [above, name]] of this.#labels) {
      const job = `the job on line ${number}`;
      const does = name === undefined ? `sets ${key} for ${job}` : `names ${job} ${quote(name)}`;
      this.#warn(
        above,
        above < number - comments-- &&
          `this comment ${does}, though other lines come between. If that is meant, move it to just above the job; if not, reword it.`,
      );
      this.#labels.delete(key);
    }
    if (this.#tzLine) this.#warn(this.#tzLine, this.#aboutTz());
    [this.#tzLine, this.#unused, this.#hasJobs] = [undefined, [], true];

    const { command, input } = splitInput(line.command);
    this.#warn(number, aboutStart(line) ?? (!this.system && this.#aboutUser(command)));
    this.#warn(
      number,
      input !== undefined &&
        'a bare % ends the command, and the rest becomes its input. For a percent sign, write \\%.',
    );
    this.#warn(
      number,
      /(?:^|[^\\])\\$/.test(line.command.slice(-2)) &&
        'a "\\" does not continue a line in a crontab. Join it with the next.',
    );
    this.#warn(
      number,
      /\s&>|(?:^|[;&] ?)source\s/.test(command) &&
        this.#shellIsDash() &&
        '"&>" and "source" belong to bash, and this shell is dash. Put SHELL=/bin/bash above the job.',
    );
    const [, compressor] = (!command.includes('pipefail') && COMPRESSED.exec(command)) || [];
    this.#warn(
      number,
      compressor &&
        `as in cron, the job succeeds if ${compressor} does, even when the command before it fails. Put ${/bash$/.test(this.#variables.get('SHELL') ?? '') ? '' : 'SHELL=/bin/bash above the job, and '}"set -o pipefail;" before its command.`,
    );
  }

  #aboutTz(): string | undefined {
    const tz = this.#variables.get('TZ');
    if (!tz || this.#variables.get('CRON_TZ')) return undefined;
    const { name } = zoneNamed(this.tz);
    const isZone = parses(() => zoneNamed(tz));
    if (isZone && zoneNamed(tz).name === name) return undefined;
    return `TZ is only passed to the commands, and the times below are read in ${name}. To set their zone, add CRON_TZ=${isZone ? tz : 'Area/City'}.`;
  }

  #aboutUser(command: string): string | undefined {
    const [start, first = ''] = /^([a-z_][\w-]{0,31})\s+(?=\S)/i.exec(command) ?? [];
    if (!start) return undefined;
    this.#users ??= localUserNames();
    const isUser = this.#users.has(first);
    // Some users, such as "mail" and "sync", share their name with a real command.
    if (!(isUser || PROGRAM.test(command.slice(start.length, 500))) || this.#isCommand(first))
      return undefined;
    const what = isUser ? 'is a user, and' : 'is no command on this machine, but';
    return `${quote(first)} ${what} will be run as a command. If the file has a user column, pass --system.`;
  }

  #isCommand(word: string): boolean {
    const path = this.#variables.get('PATH') ?? process.env.PATH ?? '';
    const key = `${word} ${path.slice(0, 2000)}`;
    let known = this.#commands.get(key);
    known ??=
      SHELL_WORDS.test(word) ||
      PROGRAM.test(`${word} `) ||
      path
        .split(delimiter, 100)
        .some((folder) => existsSync(join(folder, word)) && statSync(join(folder, word)).isFile());
    this.#commands.set(key, known);
    return known;
  }

  #shellIsDash(): boolean {
    const shell = this.#variables.get('SHELL') || '/bin/sh';
    return existsSync(shell) && basename(realpathSync(shell)) === 'dash';
  }
}

/** A warning if the text after the schedule is not a command. */
function aboutStart({ expression, user, command }: JobLine): string | undefined {
  const rest = user === undefined ? command : `${user} ${command}`;
  const [, mark, day] = /^(-|–|to\s|,|and\s)\s*([\w,-]{1,50})\s/i.exec(rest) ?? [];
  const joined = `${expression}${/^[,a]/i.test(mark ?? '') ? ',' : '-'}${day}`;
  if (day && isSchedule(joined)) {
    return `a space ends the schedule, which is read as ${quote(expression)}, and the rest as the command. Write ${quote(joined)}.`;
  }
  if (/^-[nqs]\s/.test(command)) {
    return `${command.slice(0, 2)} is an option of some crons. Here it is part of the command, which will fail. Take it out.`;
  }
  if (command.startsWith('-'))
    return 'the command starts with "-", so it will fail. Check the fields before it.';
  if (command.startsWith('#'))
    return 'the command is a comment, so it does nothing. To turn a job off, put # at the start of its line.';
  return undefined;
}
