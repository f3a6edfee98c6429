import { basename, dirname, extname, resolve } from 'node:path';
import type { Surroundings } from '../../define/declarations.js';
import { numberOf, oneOf } from '../../define/options.js';
import type { Settings } from '../../define/public-types.js';
import { configOf } from '../../define/settings.js';
import { type EnvFlags, loadEnvironment } from '../../load/env.js';
import { packageSettings } from '../../load/package-settings.js';
import { LOG_FORMATS, LOG_LEVELS, type LogOptions } from '../../logs/logs.js';
import { storeKind } from '../../store/place.js';
import { UsageError } from '../../util/errors.js';
import { shownPath } from '../../util/text.js';

/** The flags that commands share, as commander gives them. */
export interface Flags extends EnvFlags {
  store?: string;
  name?: string;
  tz?: string;
  logFormat?: string;
  logLevel?: string;
  system?: boolean;
  grace?: string;
  concurrency?: string;
  catchUp?: string;
  standby?: boolean;
  http?: string;
  httpControl?: boolean;
  workers?: string;
  queue?: string;
  notify?: string[];
  json?: boolean;
}

/** What the flags and `CLOCKWORK_*` variables say, for one clock file. */
export interface Invocation {
  surroundings: Surroundings;
  logging: Omit<LogOptions, 'logger'>;
  standby: boolean;
  system: boolean;
  env: string | undefined;
  /** The files that variables were loaded from, or would have been. */
  envFiles: string[];
}

/** Loads the `.env` files if asked to, and checks each flag or else its variable. With no file the name is "clock". */
export async function readFlags(path: string | undefined, flags: Flags): Promise<Invocation> {
  const folder = path === undefined ? process.cwd() : dirname(path);
  const { name: env, files: envFiles, warnings } = loadEnvironment(flags, folder);

  if (flags.store === undefined && process.env.CLOCKWORK_STORE?.trim() === '') {
    throw new UsageError(
      'CLOCKWORK_STORE is empty. Set it to a path, a postgres:// URL or "memory", or unset it for the default store.',
    );
  }

  const read = <T>(flag: keyof Flags, check: (value: string, name: string) => T): T | undefined => {
    const words = flag.replace(/[A-Z]/g, '-$&');
    const variable = `CLOCKWORK_${words.replace('-', '_').toUpperCase()}`;
    const value = flags[flag] ?? (process.env[variable]?.trim() || undefined);
    try {
      return value === undefined ? undefined : check(String(value), flag);
    } catch (error) {
      if (!(error instanceof UsageError)) throw error;
      throw new UsageError(
        `${flags[flag] === undefined ? variable : `--${words.toLowerCase()}`}: ${error.message}`,
      );
    }
  };
  const setting = (value: string, name: string): unknown => {
    const given = name === 'concurrency' ? numberOf(value) : value;
    return configOf({ [name]: given }) && given;
  };
  const overrides = Object.fromEntries(
    (['store', 'name', 'tz', 'grace', 'concurrency', 'catchUp', 'http', 'workers', 'notify'] as const).map(
      (flag) => [flag, read(flag, setting)],
    ),
  ) as Settings;
  overrides.httpControl = read('httpControl', isOn);
  // A path on the command line starts from where it was typed. Any other starts from the clock file.
  if (flags.store !== undefined && storeKind(flags.store) === 'sqlite')
    overrides.store = resolve(flags.store);

  const own = stemOf(path ?? 'clock');
  const { file, name, store } = packageSettings(folder);
  // package.json's name belongs to one clock file, whether that runs from its source or from a build.
  const stem = name !== undefined && (file === undefined || stemOf(file) === own) ? name : own;
  return {
    surroundings: {
      folder,
      file: path,
      defaults: { name: env === undefined ? stem : `${stem}.${env}`, ...(store !== undefined && { store }) },
      stem,
      overrides,
      invocation: invocationOf(path, env, flags),
      warnings,
    },
    logging: {
      format: read('logFormat', oneOf(...LOG_FORMATS)),
      level: read('logLevel', oneOf(...LOG_LEVELS)),
    },
    standby: read('standby', isOn) ?? false,
    system: read('system', isOn) ?? false,
    env,
    envFiles,
  };
}

function stemOf(path: string): string {
  return basename(path, extname(path));
}

function invocationOf(path: string | undefined, env: string | undefined, flags: Flags): string[] | undefined {
  if (path === undefined) return undefined;
  const given = { '-e': env, '--name': flags.name, '--store': flags.store };
  return [
    shownPath(path),
    ...Object.entries(given).flatMap(([flag, value]) => (value === undefined ? [] : [flag, value])),
    ...(flags.system ? ['--system'] : []),
  ];
}

function isOn(value: string, name: string): boolean {
  return ['true', '1', 'yes'].includes(oneOf('true', '1', 'yes', 'false', '0', 'no')(value, name));
}
