import { inspect } from 'node:util';
import type pino from 'pino';
import type { Logger } from '../define/public-types.js';
import { maskSecrets } from '../util/command-secrets.js';
import type { Fields, Level, Log } from '../util/log.js';
import { requireOwn } from '../util/own-files.js';
import { printable, redact } from '../util/text.js';
import { emit, flush, gather } from './gather.js';

export const LOG_LEVELS = ['trace', 'debug', 'info', 'warn', 'error', 'fatal', 'silent'] as const;
export const LOG_FORMATS = ['text', 'json'] as const;

export interface LogOptions {
  /** The user's own logger, which replaces both formats. */
  logger?: Logger;
  format?: (typeof LOG_FORMATS)[number];
  level?: (typeof LOG_LEVELS)[number];
}

type Writer = (level: Level, message: string, fields: Fields) => void;

export function createLog({ logger, format = 'text', level }: LogOptions): Log {
  const least = LOG_LEVELS.indexOf(level ?? (logger && isPino(logger) ? 'debug' : 'info'));
  const shown = new Set(LOG_LEVELS.slice(least));
  const write = logger ? userWriter(logger) : format === 'json' ? pinoWriter(ownPino()) : writeText;
  return {
    // The user's own logger writes its lines by itself.
    ...(!logger && { batch: { gather, flush } }),
    isPlain: !logger && format === 'text',
    shows: (wanted) => shown.has(wanted),
    write(wanted, message, fields = {}) {
      try {
        if (shown.has(wanted)) write(wanted, message, fields);
      } catch (error) {
        writeText(
          'error',
          `The logger threw ${inspect(error, { depth: 0 }).split('\n')[0]} on: ${message}`,
          {},
        );
      }
    },
  };
}

function writeText(level: Level, message: string, fields: Fields): void {
  const stream = level === 'warn' || level === 'error' ? process.stderr : process.stdout;
  const time = fields.banner ? '' : `${isoOf(Date.now())} `;
  emit(stream, `${time}${textOf(message, fields)}\n`, (apology) => writeText('warn', apology, {}));
}

let lastTime = { time: 0, text: '' };

function isoOf(time: number): string {
  if (time !== lastTime.time) lastTime = { time, text: new Date(time).toISOString() };
  return lastTime.text;
}

/** Lines after the first are indented, so that no text can pass for a line of the clock's own. */
function textOf(message: string, { own, job, detail }: Fields): string {
  if (own === undefined && detail === undefined) return printable(message);
  const extra = own && Object.keys(own).length > 0 ? ` ${inspect(own, { breakLength: Infinity })}` : '';
  const first = printable(own ? `[${job}] ${message}${extra}` : message);
  const rest = detail?.trimEnd().split(/\r?\n/) ?? [];
  return [first, ...rest.map((line) => printable(line.replace(/^ {0,4}/, '    ')))].join('\n');
}

function ownPino(): pino.Logger {
  const create = requireOwn<typeof pino>('pino');
  const logger: pino.Logger = create(
    { level: 'debug' },
    { write: (line) => emit(process.stdout, line, (apology) => logger.warn(apology)) },
  );
  return logger;
}

function pinoWriter(logger: pino.Logger): Writer {
  return (level, message, { own, banner: _, err, ...fields }) => {
    logger[level]({ ...own, ...fields, ...(err && { err: withoutSecrets(err) }) }, redact(message));
  };
}

function userWriter(logger: Logger): Writer {
  if (isPino(logger)) return pinoWriter(logger);
  return (level, message, fields) =>
    void logger[level === 'debug' ? 'info' : level](redact(textOf(message, fields)));
}

function isPino(logger: object): logger is pino.Logger {
  return 'bindings' in logger && 'levels' in logger;
}

/** Masks secrets in an error. pino logs all its fields and causes, which may hold a client's request. */
function withoutSecrets(error: Error): Error {
  const hide = (text = '') => redact(maskSecrets(text));
  const whole = inspect(error, { depth: 4 });
  if (hide(whole) === whole) return error;
  return Object.create(Object.getPrototypeOf(error), {
    message: { value: hide(error.message) },
    stack: { value: hide(error.stack) },
  });
}
