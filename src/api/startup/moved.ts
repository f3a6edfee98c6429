// A clock is found by its file's name and folder, so renaming or moving the file would start it afresh.
import { existsSync } from 'node:fs';
import { basename, dirname, extname, join, resolve } from 'node:path';
import type { Declarations } from '../../define/declarations.js';
import { isCrontab, projectRoot } from '../../load/project.js';
import type { Outline } from '../../schedule/outline.js';
import { defaultStore } from '../../store/open.js';
import { storeKind } from '../../store/place.js';
import type { Store } from '../../store/store.js';
import { UsageError } from '../../util/errors.js';
import { quote, shownPath } from '../../util/text.js';
import { applicationAt } from './application.js';
import { askClock, entriesOf } from './other-clocks.js';
import { storePlace } from './state-place.js';

/** How many levels of a project's folders are searched. */
const DEPTH = 3;

/** Refuses a clock with no state if another clock of the project has one of its jobs, but no file now. */
export async function checkNotMoved(declarations: Declarations, store: Store | undefined): Promise<void> {
  const { config, folder, surroundings } = declarations;
  const { file = '', stem = '' } = surroundings;
  const own = storePlace(declarations);
  const isNamed = declarations.isSet('name') || stem !== basename(file, extname(file));
  // The suffix that `-e` has added to the name.
  const env = isNamed ? '' : config.name.slice(stem.length);
  const isFileOf = (name: string, entry: string) =>
    isCrontab(entry) === isCrontab(file) && `${name}.`.startsWith(`${basename(entry, extname(entry))}.`);

  for (const [place, folders] of placesOf(declarations, own)) {
    const clocks = place === own ? store?.clocks() : askClock(place, config.name, (it) => it.clocks());
    for (const name of (await clocks) ?? []) {
      if (isNamed ? name !== config.name || place === own : !name.endsWith(env)) continue;
      // The default store of a built clock file is in a folder above the file.
      const homes = dirname(place) === dirname(own) ? [folder, ...folders] : folders;
      const files = homes.flatMap((at) => entriesOf(at).map((entry) => entry.name));
      if (files.some((entry) => isFileOf(name, entry) || (isNamed && entry === basename(file)))) continue;
      if (!(await askClock(place, name, (other) => sharesJobs(declarations, other)))) continue;
      const where = place === own ? 'this store' : shownPath(place);
      const flags = `--name ${quote(name)}${place === own ? '' : ` --store ${quote(where)}`}`;
      const fresh = name === config.name ? `${name}-2` : config.name;
      throw new UsageError(
        `The clock ${quote(config.name)} has no state, and the clock ${quote(name)} in ${where} has run its jobs. Starting afresh would repeat runs and leave stored schedules behind.
If ${shownPath(file)} was renamed or moved, carry on with ${flags}, or set the same with configure().
If it is a new clock, name it: --name ${quote(fresh)}, or configure({ name: ${quote(fresh)} }).`,
        { code: 'STORE_REFUSED' },
      );
    }
  }
}

/** The stores that the clock would use from the folders of its project, each with those folders. */
function placesOf({ config: { store, name }, folder }: Declarations, own: string): Map<string, string[]> {
  const root = projectRoot(folder);
  const folders = [...new Set([folder, ...(root ? foldersIn(root, DEPTH) : [dirname(folder)])])];
  const places = new Map<string, string[]>();
  for (const at of folders) {
    const beside = dirname(defaultStore(at, name));
    const found =
      store === undefined
        ? entriesOf(beside).flatMap((entry) => (entry.name.endsWith('.db') ? join(beside, entry.name) : []))
        : [storeKind(store) === 'sqlite' ? resolve(at, store) : store];
    for (const place of found)
      if (place === own || existsSync(place)) places.set(place, [...(places.get(place) ?? []), at]);
  }
  return places;
}

function foldersIn(folder: string, depth: number): string[] {
  const inner = (depth > 0 ? entriesOf(folder) : [])
    .filter((entry) => entry.isDirectory() && !/^(\.|node_modules$)/.test(entry.name))
    .map((entry) => join(folder, entry.name))
    .filter((at) => !existsSync(join(at, 'package.json')));
  return [folder, ...inner.flatMap((at) => foldersIn(at, depth - 1))];
}

async function sharesJobs({ jobNames, folder }: Declarations, other: Store): Promise<boolean> {
  if ((await other.lastHolder())?.application !== applicationAt(folder)) return false;
  const { jobs = [], order = '' }: Partial<Outline> = JSON.parse((await other.events.outline()) ?? '{}');
  // A file may have only a handler, for stored schedules.
  if (jobNames.length === 0) return jobs.length === 0 && order === '';
  return jobs.some(([job]) => jobNames.includes(job)) || (await other.events.hasAnyJob(jobNames)) === true;
}
