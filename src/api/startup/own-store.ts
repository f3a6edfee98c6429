// Opens a clock's store for writing. A clock with no state runs its jobs afresh, so it must really be new.
import type { Declarations } from '../../define/declarations.js';
import { checkClockName, isAbsent, openAsItIs, openStore } from '../../store/open.js';
import { storeKind } from '../../store/place.js';
import type { Store } from '../../store/store.js';
import { UsageError } from '../../util/errors.js';
import { quote } from '../../util/text.js';
import { otherClocks } from './other-clocks.js';
import { checkLasting, storePlace } from './state-place.js';

/** Only a `clock` waits for an older release to stop. A `command` acts on a clock, and starts none. */
export async function openOwnStore(
  declarations: Declarations,
  opener: 'clock' | 'once' | 'command',
): Promise<Store> {
  const place = storePlace(declarations);
  checkLasting(declarations, place);
  if (opener === 'command') checkNamedFile(declarations, place);
  const isNewFile = storeKind(place) === 'sqlite' && isAbsent(place);
  // Checked before opening, so that a refusal leaves no empty store for an application to find.
  if (isNewFile) await checkNewClock(declarations, opener);
  const store = await (opener === 'clock' ? openAsItIs : openStore)(place, declarations.config.name);
  try {
    if (!isNewFile && store.lasts && store.db.format > 0 && !(await store.lastHolder()))
      await checkNewClock(declarations, opener, store);
    return store;
  } catch (error) {
    await store.close();
    throw error;
  }
}

/** Refuses a missing store that a flag or a variable names, since the path may be a typo. */
export function checkNamedFile({ surroundings }: Declarations, place: string): void {
  if (surroundings.overrides?.store === undefined || storeKind(place) !== 'sqlite' || !isAbsent(place))
    return;
  throw new UsageError(
    `There is no store at ${place}. Check the path. If it is right, start the clock or run "clockwork migrate" to make it.`,
    { code: 'STORE_REFUSED' },
  );
}

async function checkNewClock(declarations: Declarations, opener: string, store?: Store): Promise<void> {
  const { config, surroundings } = declarations;
  if (surroundings.file !== undefined) await (await import('./moved.js')).checkNotMoved(declarations, store);
  if (opener !== 'command') return;
  const ifNew = `If ${quote(config.name)} is a new clock, start it first.`;
  if (store && surroundings.overrides?.name !== undefined)
    await checkClockName(store, config.name, (other) => `Pass --name ${other}. ${ifNew}`);
  const [other] = await otherClocks(declarations, store);
  if (other) throw new UsageError(`${other} ${ifNew}`, { code: 'STORE_REFUSED' });
}
