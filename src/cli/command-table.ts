// The operands and flags of each command. The code is in commands/, and all but `run` loads on demand.
import { run } from './commands/start/run.js';

/** A flag's spelling, its line in the help, and whether it may be given more than once. */
export type Flag = [spelling: string, about: string, kind?: 'repeatable'];

export interface CommandEntry {
  /** The command's words, and what follows the clock file: `<required>` or `[optional]`. */
  usage: string;
  about: string;
  flags?: Flag[];
  /** When the command gets no default clock file: 'always', or 'withStore' (`--store`, or no file found). */
  noFile?: 'withStore' | 'always';
  /** Examples for the command's help, each without the leading "clockwork". */
  examples?: string[];
  /** Loads the command's function, which takes the file, operands and flags, and returns the exit status. */
  load(): Promise<(...args: never[]) => Promise<number>>;
}

/** Every command takes these. */
export const SHARED_FLAGS: Flag[] = [
  ['--store <store>', '"memory", an SQLite file or a postgres:// URL (default: .clockwork/<name>.db)'],
  ['--name <name>', "the clock's name in its store (default: the file's)"],
  ['--tz <zone>', "the zone of events that have none (default: the host's)"],
  ['-e, --env <name>', 'set NODE_ENV, and load .env.<name>, .env and their .local files'],
  ['--env-file <file>', 'load variables from a file (may be repeated)', 'repeatable'],
  ['--system', 'the crontab has a user column'],
  ['--log-format <format>', 'text or json'],
  ['--log-level <level>', 'trace, debug, info, warn, error, fatal or silent'],
];

const JSON_FLAG: Flag = ['--json', 'print one JSON value'];

const PREFIX_FLAG: Flag = ['--prefix <text>', 'only those whose id starts with this'];

const ALL_FLAG: Flag = ['--all', 'every job, by one pause that is apart from their own'];

const NOTIFY_FLAG: Flag = [
  '--notify <url>',
  'send alerts to a webhook or by mail (may be repeated)',
  'repeatable',
];

const RUN_FLAGS: Flag[] = [
  NOTIFY_FLAG,
  [
    '--grace <period>',
    'how long stopping waits for runs (default: 25s; no limit for stop, restart or a crontab)',
  ],
  ['--concurrency <n>', 'how many runs may go at once (default: ten of each job)'],
  ['--catch-up <policy>', 'latest, all or skip, for events that do not say'],
];

const WORKERS_FLAG: Flag = [
  '--workers <url>',
  'a redis:// or postgres:// URL that carries runs to "clockwork work"',
];

const HTTP_FLAGS: Flag[] = [
  ['--http <[host:]port>', 'serve /healthz, /metrics and a status page'],
  ['--http-control', 'let the page and POST requests act on jobs, schedules and runs'],
];

const CLOCK_FLAGS: Flag[] = [
  ...RUN_FLAGS,
  WORKERS_FLAG,
  ['--standby', 'if another clock holds the store, wait for it to go'],
  ...HTTP_FLAGS,
];

/** `stop` takes these too, so that an rc script can pass the same flags to start, stop and restart. */
const DAEMON_FLAGS: Flag[] = [
  ...CLOCK_FLAGS,
  ['--log <file>', "the daemon's log (default: .clockwork/<name>.log)"],
];

/** The first word of commands that have two. */
export const GROUPS: Record<string, string> = { schedule: 'add, list or remove stored schedules' };

export const COMMANDS: CommandEntry[] = [
  {
    usage: 'run',
    about: 'run the clock (the default)',
    flags: [...CLOCK_FLAGS, ['--watch', 'restart when the file or one of its imports changes']],
    examples: ['--watch', 'src/clock.ts -e production --http 9090', '/etc/crontab --system'],
    load: async () => run,
  },
  {
    usage: 'init',
    about: 'write a clock file, and a "clock" script in package.json',
    noFile: 'always',
    examples: ['init', 'init config/clock.ts'],
    load: async () => (await import('./commands/init.js')).init,
  },
  {
    usage: 'work',
    about: 'run the actions of a clock that has workers',
    flags: [
      WORKERS_FLAG,
      ['--concurrency <n>', 'how many runs this worker takes at once (default: 10)'],
      ['--queue <name>', 'take the jobs that have this queue (default: those that have none)'],
      ['--grace <period>', 'how long stopping waits for runs (default: 25s)'],
      ...HTTP_FLAGS,
    ],
    examples: ['work --workers redis://localhost:6379', 'work --queue reports --concurrency 2'],
    load: async () => (await import('./commands/start/work.js')).work,
  },
  {
    usage: 'once',
    about: 'run what has come due since last time, and exit',
    flags: RUN_FLAGS,
    examples: ['once clock.ts --catch-up all'],
    load: async () => (await import('./commands/start/once.js')).once,
  },
  {
    usage: 'check',
    about: 'check the file, and list its events in words',
    flags: [JSON_FLAG],
    examples: ['check', 'check config/crontab --json'],
    load: async () => (await import('./commands/preview/check.js')).check,
  },
  {
    usage: 'plan',
    about: 'show what deploying the file would change, and write nothing',
    flags: [JSON_FLAG],
    examples: ['plan -e production'],
    load: async () => (await import('./commands/preview/plan.js')).plan,
  },
  {
    usage: 'next [job]',
    about: 'list the coming runs',
    flags: [
      JSON_FLAG,
      ['--from <time>', 'when the clock starts (default: now)'],
      ['--until <time>', 'the last time to list'],
      ['--count <n>', 'how many to list (default: 10, or all with --until)'],
    ],
    examples: ['next db.backup --count 3', 'next --from 2030-03-30 --until 2030-04-01'],
    load: async () => (await import('./commands/preview/next.js')).next,
  },
  {
    usage: 'status',
    about: "show who holds the clock, and each event's last and next run",
    noFile: 'withStore',
    flags: [JSON_FLAG, ['--job <name>', 'only this job, with each of its stored schedules']],
    examples: ['status -e production', 'status --job trial.end'],
    load: async () => (await import('./commands/status.js')).status,
  },
  {
    usage: 'history [job]',
    about: 'list past runs, newest first',
    noFile: 'withStore',
    flags: [
      JSON_FLAG,
      ['--failed', 'only runs that failed, timed out or were interrupted'],
      ['--output', 'show the end of what each run logged and printed'],
      ['--since <time>', 'a time, or a period such as 2h'],
      ['--limit <n>', 'how many to list (default: 20, or 100 with --json)'],
    ],
    examples: ['history db.backup', 'history --failed --since 2h'],
    load: async () => (await import('./commands/history.js')).history,
  },
  {
    usage: 'trigger <job>',
    about: 'run a job now, and wait for it',
    noFile: 'withStore',
    flags: [
      JSON_FLAG,
      ['--args <json>', "the action's run.args, for this run only"],
      ['--grace <period>', 'how long a signal waits for the run (default: 25s)'],
    ],
    examples: ['trigger db.backup', `trigger report.send --args '{"account":42}'`],
    load: async () => (await import('./commands/trigger.js')).trigger,
  },
  {
    usage: 'backfill <job>',
    noFile: 'withStore',
    about: 'run a job for each of its due times in a range of the past',
    flags: [
      JSON_FLAG,
      ['--from <time>', "the first time, in the event's zone"],
      ['--until <time>', 'the last time; a date alone is that whole day (default: now)'],
      ['--again', 'also run those that have succeeded'],
      ['--dry-run', 'only list the times that would run'],
      ['--concurrency <n>', 'how many of its runs may go at once (default: 1)'],
    ],
    examples: ['backfill report.build --from 2030-06-01 --until 2030-06-30 --dry-run'],
    load: async () => (await import('./commands/backfill.js')).backfill,
  },
  {
    usage: 'retry [run id]',
    about: 'run a past run again, or all that have failed, and wait',
    flags: [
      JSON_FLAG,
      ['--again', 'even if it has succeeded'],
      ['--failed', 'every run that has failed and is not dismissed'],
      ['--job <name>', 'with --failed: only those of this job'],
      ['--since <time>', 'with --failed: only those due since a time, or a period such as 12h'],
      ['--dry-run', 'with --failed: only say how many'],
      ['--concurrency <n>', 'with --failed: how many may go at once (default: ten of each job)'],
    ],
    examples: [
      "retry 'db.backup~5d41402abc4b2a76@20300601T010000Z'",
      'retry --failed --job trial.end --since 12h',
    ],
    noFile: 'withStore',
    load: async () => (await import('./commands/backfill.js')).retry,
  },
  {
    usage: 'cancel <run id or job>',
    about: 'end a run, or all of a job that are going or waiting',
    noFile: 'withStore',
    flags: [JSON_FLAG],
    examples: ['cancel report.send'],
    load: async () => (await import('./commands/cancel.js')).cancel,
  },
  {
    usage: 'erase [id]',
    about: 'remove a stored schedule and every trace of it',
    noFile: 'withStore',
    flags: [JSON_FLAG, ['--prefix <text>', 'erase all whose ids start with this']],
    examples: ['erase trial:42', 'erase --prefix customer:42:'],
    load: async () => (await import('./commands/erase.js')).erase,
  },
  {
    usage: 'pause [job]',
    about: 'pause a job until it is resumed',
    noFile: 'withStore',
    flags: [JSON_FLAG, ALL_FLAG, ['--until <time>', 'resume by itself at this time, or after this period']],
    examples: [
      'pause --all --until 2h',
      'pause db.backup',
      'pause db.backup --store postgres://localhost/app',
    ],
    load: async () => (await import('./commands/pause.js')).pause,
  },
  {
    usage: 'resume [job]',
    about: 'lift a pause, without catching up',
    noFile: 'withStore',
    flags: [JSON_FLAG, ALL_FLAG],
    examples: ['resume db.backup'],
    load: async () => (await import('./commands/pause.js')).resume,
  },
  {
    usage: 'notify',
    about: 'send a test alert',
    flags: [JSON_FLAG, NOTIFY_FLAG],
    examples: ['notify -e production', 'notify --notify https://ntfy.sh/my-topic'],
    load: async () => (await import('./commands/notify.js')).notify,
  },
  {
    usage: 'schedule add <job>',
    about: 'store a schedule for a job of the file',
    flags: [
      JSON_FLAG,
      ['--cron <expression>', 'a cron expression'],
      ['--rrule <rule>', 'a recurrence rule, such as "DTSTART:20300107T090000 RRULE:FREQ=WEEKLY"'],
      ['--every <period>', 'a period'],
      [
        '--at <time>',
        'with --every, a time of day (may be repeated); alone, the time of a one-off',
        'repeatable',
      ],
      ['--in <period>', 'a one-off, this long from now'],
      [
        '--on <days>',
        'which days, such as Mon-Fri, 15 or "last business day" (may be repeated)',
        'repeatable',
      ],
      [
        '--except <days>',
        'days with no run, such as weekends or holidays:DE (may be repeated)',
        'repeatable',
      ],
      ['--weekend <days>', 'what weekends and business days go by, such as Fri,Sat'],
      ['--shift <way>', 'next or previous: where a run moves to from an excepted day'],
      ['--start-at <time>', 'the first moment that may be due'],
      ['--end-at <time>', 'the last moment that may be due'],
      ['--limit <n>', 'how many runs it has in all'],
      ['--args <json>', "the action's run.args"],
      ['--id <id>', 'replaces the schedule with this id (default: a new id)'],
    ],
    examples: [
      `schedule add report.send --every 1d --at 09:00 --id report-42 --args '{"account":42}'`,
      "schedule add trial.end --in '14 days' --id trial-42",
    ],
    load: async () => (await import('./commands/schedule.js')).add,
  },
  {
    usage: 'schedule list [job]',
    about: 'list the stored schedules',
    noFile: 'withStore',
    flags: [
      JSON_FLAG,
      ['--job <job>', 'only those of this job'],
      PREFIX_FLAG,
      ['--limit <n>', 'how many to list (default: all)'],
      ['--after <id>', 'start after this id'],
    ],
    examples: ['schedule list report.send'],
    load: async () => (await import('./commands/schedule.js')).list,
  },
  {
    usage: 'schedule get <id>',
    about: 'show a stored schedule, with its next and last run',
    noFile: 'withStore',
    flags: [JSON_FLAG],
    examples: ['schedule get report-42'],
    load: async () => (await import('./commands/schedule.js')).get,
  },
  {
    usage: 'schedule remove-all',
    about: 'remove the stored schedules of a job, or whose ids start alike',
    noFile: 'withStore',
    flags: [JSON_FLAG, PREFIX_FLAG, ['--job <job>', 'only those of this job']],
    examples: ['schedule remove-all --prefix account-42:'],
    load: async () => (await import('./commands/schedule.js')).removeAll,
  },
  {
    usage: 'schedule remove <id>',
    about: 'remove a stored schedule',
    flags: [JSON_FLAG],
    examples: ['schedule remove report-42'],
    load: async () => (await import('./commands/schedule.js')).remove,
  },
  {
    usage: 'start',
    about: 'start the clock as a daemon',
    flags: DAEMON_FLAGS,
    examples: ['start --log /var/log/clock.log'],
    load: async () => (await import('./commands/start/daemon.js')).daemon.bind(null, 'start'),
  },
  {
    usage: 'stop',
    about: 'stop the clock, and wait for it',
    flags: DAEMON_FLAGS,
    examples: ['stop -e production'],
    load: async () => (await import('./commands/start/daemon.js')).daemon.bind(null, 'stop'),
  },
  {
    usage: 'restart',
    about: 'start a new daemon, then stop the old one',
    flags: DAEMON_FLAGS,
    examples: ['restart -e production'],
    load: async () => (await import('./commands/start/daemon.js')).daemon.bind(null, 'restart'),
  },
  {
    usage: 'migrate',
    about: 'make the store, or upgrade it from an earlier release',
    flags: [
      ['--check', 'change nothing, and exit 1 if that is needed'],
      ['--sql', 'change nothing, and print the SQL'],
      ['--grant <role>', "let an application's PostgreSQL role use the store"],
    ],
    noFile: 'withStore',
    examples: ['migrate', 'migrate --store "$OWNER_URL" --grant app'],
    load: async () => (await import('./commands/migrate.js')).migrate,
  },
];
