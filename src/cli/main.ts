// Reads the command line by the table in command-table.ts, and runs the command.
import { existsSync, readFileSync } from 'node:fs';
import type { Command } from 'commander';
import { complain, exit } from '../api/host/exit.js';
import { guard } from '../logs/output.js';
import { UsageError } from '../util/errors.js';
import { requireOwn } from '../util/own-files.js';
import { quote, suggest } from '../util/text.js';
import { COMMANDS, type CommandEntry, type Flag, GROUPS, SHARED_FLAGS } from './command-table.js';
import { defaultFile, isFileName, isStrayWord, noFile } from './operands.js';
import { hideSecretArguments } from './title.js';

const commander = requireOwn<typeof import('commander')>('commander');

const HELP = `
The file may be left out. It is then "clockwork.file" in package.json, or else
clock.ts, src/clock.ts, config/clock.ts or crontab.

Examples:
  clockwork init                write a clock file
  clockwork                     run the clock
  clockwork --watch             run it, and restart it on every change
  clockwork check               list its events in words
  clockwork trigger db.backup   run one job now
  clockwork history --failed    see what went wrong

For --grace, --concurrency, --catch-up, --standby and --http, see "clockwork help run".`;

/** What other tools call our commands. */
const OTHER_NAMES: [RegExp, string][] = [
  [
    /^(list|ls|jobs|ps)$/,
    ' "clockwork status" lists the jobs, and "clockwork schedule list" the stored schedules.',
  ],
  [/^(logs?|runs)$/, ' "clockwork history" shows past runs, and their output.'],
];

export async function main(): Promise<never> {
  hideSecretArguments();
  guard(process.stdout);
  guard(process.stderr);
  let status = 0;
  try {
    await program((result) => {
      status = result;
    }).parseAsync();
  } catch (error) {
    status = error instanceof commander.CommanderError ? error.exitCode && 2 : complain(error);
  }
  return exit(status);
}

function program(done: (status: number) => void): Command {
  const { version } = JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8'));
  const root = new commander.Command('clockwork')
    .description('Runs the events of a clock file (TypeScript or JavaScript) or a crontab.')
    .usage('[command] [file] [options]')
    .version(version, '-V, --version', 'print the version')
    .addHelpText('after', HELP)
    .configureHelp({
      showGlobalOptions: true,
      subcommandTerm: (command) => `${command.name()} ${command.usage().replace(' [options]', '')}`,
    })
    .exitOverride();
  addFlags(root, SHARED_FLAGS);
  for (const entry of COMMANDS) define(root, entry, done);
  return root;
}

function define(root: Command, entry: CommandEntry, done: (status: number) => void): void {
  const words = entry.usage.split(/ (?![^<[]*[>\]])/);
  const operands = words.filter((word) => /^[<[]/.test(word));
  const [name = '', group] = words.filter((word) => !operands.includes(word)).reverse();
  const command = (group ? groupOf(root, group) : root)
    .command(name, { isDefault: name === 'run' })
    .description(entry.about)
    .usage(['[file]', ...operands, '[options]'].join(' '))
    .allowExcessArguments()
    .action(async () => {
      const args = argumentsOf(command, entry, operands, root);
      done(await (await entry.load())(...([...args, command.optsWithGlobals()] as never[])));
    });
  addFlags(command, entry.flags ?? []);
  const examples = entry.examples?.map((example) => `\n  clockwork ${example}`).join('');
  if (examples) command.addHelpText('after', `\nExamples:${examples}`);
}

function groupOf(root: Command, name: string): Command {
  return (
    root.commands.find((command) => command.name() === name) ??
    root
      .command(name)
      .usage('<command>')
      .description(GROUPS[name] ?? '')
  );
}

function addFlags(command: Command, flags: Flag[]): void {
  for (const [spelling, about, repeatable] of flags) {
    if (repeatable) command.option(spelling, about, (value, all: string[] = []) => [...all, value]);
    else command.option(spelling, about);
  }
}

/** The clock file, named or not, and then a value or nothing for each of `operands`. */
function argumentsOf(
  command: Command,
  entry: CommandEntry,
  operands: string[],
  root: Command,
): (string | undefined)[] {
  const given = [...command.args];
  const [first] = given;
  const isRun = command.name() === 'run';
  if (isRun && first !== undefined) refuseUnknownCommand(root, given);
  if (given.length > operands.length + 1) {
    command.error(`error: too many arguments for '${command.name()}'. It takes ${command.usage()}.`);
  }
  const required = operands.filter((operand) => operand.startsWith('<')).length;
  const named =
    first !== undefined &&
    (given.length > operands.length || isFileName(first, required > 0 || operands[0] === '[run id]'));
  if (given.length > 1 && given.length > operands.length && isStrayWord(first as string))
    throw new UsageError(
      `${quote(first)} is not a file, so there is an argument too many. ${command.name()} takes ${command.usage()}: see --help.`,
    );
  const wantsNone =
    entry.noFile === 'always' || (entry.noFile && command.optsWithGlobals().store !== undefined);
  const file = named ? given.shift() : wantsNone ? undefined : defaultFile();
  if (given.length < required) {
    command.error(`error: missing required argument '${operands[given.length]?.slice(1, -1)}'`);
  }
  if (file === undefined && !entry.noFile) {
    if (isRun) process.stderr.write(`${root.helpInformation()}\n`);
    throw noFile();
  }
  return [file, ...operands.map((_, index) => given[index])];
}

/** Refuses a mistyped command or a job's name, which the default command `run` would take for its file. */
function refuseUnknownCommand(root: Command, [word = '', second]: string[]): void {
  const isWord = /^[a-z]+$/i.test(word) && !isFileName(word, false);
  const names = root.commands.map((command) => command.name());
  const near =
    (isWord || second) && (OTHER_NAMES.find(([name]) => name.test(word))?.[1] ?? suggest(word, names));
  const job =
    second === undefined ? isStrayWord(word) && word : existsSync(word) && isStrayWord(second) && second;
  const advice = near || (job && ` To run a job now, write: clockwork trigger ${job}`);
  if (!advice && second === undefined) return;
  const problem = second ? 'is not a command, and a clock takes one file' : 'is neither a command nor a file';
  throw new UsageError(`${quote(word)} ${problem}.${advice || ' See "clockwork --help".'}`);
}
