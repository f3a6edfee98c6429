import { storeKind } from '../store/place.js';
import { parseDuration } from '../time/period.js';
import { refuseAmbiguous } from '../time/typed/ambiguous.js';
import { DAY, SECOND } from '../time/units.js';
import { UsageError } from '../util/errors.js';
import { quote, redact } from '../util/text.js';
import { type Destination, readNotify } from './destinations.js';
import {
  DEFAULT_RULES,
  oneOf,
  RULE_READERS,
  type Rules,
  readKeep,
  readWeekend,
  readZone,
} from './options.js';
import type { Logger, Settings } from './public-types.js';
import type { Readers } from './readers.js';
import { readName, readOptions, wholeNumber } from './readers.js';

/** Settings, checked and with their defaults. Periods are in ms. */
export interface Config extends Omit<Rules, 'ping' | 'schema' | 'limits' | 'written'> {
  standby: boolean;
  tz: string | undefined;
  weekend: string | undefined;
  logger: Logger | undefined;
  sleepTimeout: number;
  concurrency: number | undefined;
  grace: number;
  store: string | undefined;
  name: string;
  lease: number;
  keep: { for: number; runs: number };
  http: { host: string; port: number } | undefined;
  httpControl: boolean;
  workers: string | undefined;
  notify: Destination[];
}

const DEFAULTS: Config = {
  ...DEFAULT_RULES,
  tz: undefined,
  weekend: undefined,
  logger: undefined,
  sleepTimeout: SECOND,
  concurrency: undefined,
  grace: 25 * SECOND,
  store: undefined,
  name: 'clock',
  lease: 5 * SECOND,
  keep: { for: 30 * DAY, runs: 1000 },
  http: undefined,
  httpControl: false,
  standby: false,
  workers: undefined,
  notify: [],
};

export const SETTING_READERS: Readers<Config> = {
  ...RULE_READERS,
  tz: readZone,
  weekend: readWeekend,
  logger: readLogger,
  sleepTimeout: parseDuration,
  concurrency: (value, name) => (value === Number.POSITIVE_INFINITY ? value : wholeNumber(1)(value, name)),
  grace: (value, name) => parseDuration(value, name, 0),
  store: (value) => storeKind(value) && (value as string),
  name: readClockName,
  lease: (value, name) => parseDuration(value, name, SECOND),
  keep: (value) => ({
    ...DEFAULTS.keep,
    ...readKeep(value),
  }),
  http: readAddress,
  httpControl: oneOf(true, false),
  standby: oneOf(true, false),
  workers: readBroker,
  notify: readNotify,
};

/** Checks `layers` of settings and merges them over the defaults. A later layer wins. */
export function configOf(...layers: Settings[]): Config {
  const read = layers.map((layer) => readOptions(layer, SETTING_READERS, 'configure'));
  for (const layer of layers) refuseAmbiguous(layer);
  return Object.assign({ ...DEFAULTS }, ...read);
}

function readClockName(value: unknown, what: string): string {
  const name = readName(value, what);
  if (!/[/\\]/.test(name)) return name;
  throw new UsageError(
    `${what} ${quote(name)} has a slash, and a clock's name is part of file names. Take it out.`,
  );
}

function readBroker(value: unknown, name: string): string {
  const url = typeof value === 'string' ? value.trim() : '';
  if (/^(rediss?|postgres(ql)?):\/\//i.test(url))
    return url.replace(/^\w+/, (scheme) => scheme.toLowerCase());
  throw new UsageError(
    `${name} ${quote(url ? redact(url) : value)} is not a broker. Write a redis:// URL for BullMQ, or a postgres:// URL for pg-boss.`,
  );
}

function readLogger(value: unknown): Logger {
  const logger = value as Logger | null;
  if ([logger?.info, logger?.warn, logger?.error].every((method) => typeof method === 'function')) {
    return logger as Logger;
  }
  throw new UsageError('logger needs the methods info, warn and error. Pass a pino logger, or console.');
}

function readAddress(value: unknown, name: string): Config['http'] {
  const [, bracketed, plain, port] =
    /^(?:(?:\[([\da-f:.]+)\]|([\w.-]*)):)?(\d{1,5})$/i.exec(String(value).trim()) ?? [];
  if (Number(port) <= 65_535) return { host: bracketed || plain || '127.0.0.1', port: Number(port) };
  throw new UsageError(
    `${name} ${quote(value)} is not an address. Write a port, like 9090, or "0.0.0.0:9090".`,
  );
}
