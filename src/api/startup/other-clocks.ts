// `-e` gives one file several clocks, so a forgotten or mistyped `-e` addresses the wrong clock.
import { type Dirent, readdirSync } from 'node:fs';
import { basename, dirname, extname } from 'node:path';
import type { Declarations } from '../../define/declarations.js';
import { defaultStore, openAsItIs } from '../../store/open.js';
import type { Store } from '../../store/store.js';
import { pidOf } from '../../util/process.js';
import { quote } from '../../util/text.js';
import { storePlace } from './state-place.js';

/** Describes the file's other running clocks, and with no `-e` its stopped ones too. `store` is this clock's. */
export async function otherClocks(
  declarations: Declarations,
  store: Store | undefined,
  starting = false,
): Promise<string[]> {
  const { config, surroundings, folder } = declarations;
  const { stem } = surroundings;
  if (stem === undefined || declarations.isSet('name')) return [];
  const place = storePlace(declarations);
  const isDefault = config.store === undefined;
  const names = isDefault ? stemsIn(dirname(place), /\.db$/) : ((await store?.clocks()) ?? []);
  const lines: string[] = [];
  for (const name of names) {
    if (name === config.name || !`${name}.`.startsWith(`${stem}.`)) continue;
    // A name like "clock.reports" belongs to the file clock.reports.ts, if that exists.
    if (name !== stem && stemsIn(folder, /\.[cm]?[jt]sx?$/i).includes(name)) continue;
    const its = isDefault ? defaultStore(dirname(dirname(place)), name) : place;
    const holder = await askClock(its, name, (other) => other.holder());
    if (!holder && config.name !== stem) continue;
    const state = holder ? `is running, as pid ${pidOf(holder.process)} on ${holder.host}` : 'is not running';
    const risk = holder && starting ? ' Each of the two runs every job.' : '';
    const flag = name === stem ? 'leave out -e' : `pass -e ${name.slice(stem.length + 1)}`;
    lines.push(
      `This is the clock ${quote(config.name)}, unlike ${quote(name)}, which has the same file and ${state}.${risk} For that one, ${flag}.`,
    );
  }
  return lines;
}

export function stemsIn(folder: string, extension: RegExp): string[] {
  return entriesOf(folder).flatMap(({ name }) => (extension.test(name) ? basename(name, extname(name)) : []));
}

export function entriesOf(folder: string): Dirent[] {
  try {
    return readdirSync(folder, { withFileTypes: true });
  } catch {
    return [];
  }
}

/** Queries another clock's store. Errors are ignored, since they should not make this clock fail. */
export async function askClock<T>(
  place: string,
  name: string,
  ask: (store: Store) => Promise<T>,
): Promise<T | undefined> {
  const store = await openAsItIs(place, name).catch(() => undefined);
  const answer = store && (await ask(store).catch(() => undefined));
  await store?.close();
  return answer;
}
