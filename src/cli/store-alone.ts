// For commands that can do without the clock file, whose code may need secrets or open ports.
import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { ambient } from '../api/ambient.js';
import { type Flags, readFlags } from '../api/host/flags.js';
import { storePlace } from '../api/startup/state-place.js';
import { Declarations } from '../define/declarations.js';
import { createLog } from '../logs/logs.js';
import { isAbsent, openIfMade } from '../store/open.js';
import { storeKind } from '../store/place.js';
import { messageOf, UsageError } from '../util/errors.js';
import { printable, quote, redact } from '../util/text.js';
import { type ClockFile, loadClock } from './clock-file.js';
import { defaultFile, noFile } from './operands.js';

/** `isLoaded` is false when `declarations` hold only settings, and the store alone knows the jobs. */
export type Reached = Pick<ClockFile, 'declarations' | 'log'> & { isLoaded: boolean };

/** Loads the clock file, if any. Without one, it runs no user code, and finds the clock in the store. */
export async function reachClock(file: string | undefined, flags: Flags): Promise<Reached> {
  if (file !== undefined) return { ...(await loadClock(file, flags)), isLoaded: true };
  const usual = defaultFile();
  const { surroundings, logging } = await readFlags(usual && resolve(usual), flags);
  const declarations = new Declarations(surroundings);
  if (declarations.config.store === undefined) throw noFile();
  const place = storePlace(declarations);
  if (storeKind(place) === 'sqlite' && isAbsent(place))
    throw new UsageError(`There is no store at ${place}.`);
  if (surroundings.overrides?.name === undefined)
    declarations.configure({ name: await nameIn(place, declarations) });
  return { declarations, log: createLog(logging), isLoaded: false };
}

/** Like `reachClock`, but a file that fails to load is only a warning if the store can still be found. */
export async function reachClockToRead(file: string | undefined, flags: Flags): Promise<Reached> {
  if (file === undefined || !existsSync(file)) return reachClock(file, flags);
  const { surroundings, logging } = await readFlags(resolve(file), flags);
  // The file may raise a stray error, such as for a port that the running clock already has.
  const stray = (error: unknown) => warn(`${file}: ${messageOf(error)}`);
  const { exit } = process;
  // Libraries that check the environment end the process when a secret is missing.
  process.exit = (status) => {
    throw new Error(`process.exit(${status ?? ''}) was called`);
  };
  process.on('uncaughtException', stray);
  try {
    return await reachClock(file, flags);
  } catch (error) {
    if (!(error instanceof UsageError)) throw error;
    const declarations = new Declarations(surroundings);
    // The file may have got as far as saying where its state is.
    const { config, surroundings: loaded } = ambient.driver.declarations;
    if (loaded.folder)
      declarations.configure({
        ...(config.store !== undefined && { store: config.store }),
        name: config.name,
        tz: config.tz,
      });
    const place = storePlace(declarations);
    if (storeKind(place) === 'memory' || (storeKind(place) === 'sqlite' && isAbsent(place))) throw error;
    warn(`${error.message}\nThe file did not load, so this is only what is on record in ${place}.`);
    return { declarations, log: createLog(logging), isLoaded: false };
  } finally {
    process.exit = exit;
  }
}

/** The clock's name: the default if the store has it, or else the name of the store's only clock. */
async function nameIn(
  place: string,
  { config: { name }, surroundings: { stem = '' } }: Declarations,
): Promise<string> {
  const store = await openIfMade(place, name);
  const all = (await store?.clocks().finally(() => store.close())) ?? [];
  if (all.length === 0 || all.includes(name)) return name;
  const env = name.slice(stem.length);
  const [only, ...more] = all.filter((other) => other.endsWith(env));
  if (only !== undefined && more.length === 0) return only;
  throw new UsageError(
    `This store has no clock named ${quote(name)}. It has ${all.map(quote).join(', ')}. Choose one with --name.`,
  );
}

function warn(text: string): void {
  console.error(`Warning: ${redact(text).split('\n').map(printable).join('\n')}`);
}
