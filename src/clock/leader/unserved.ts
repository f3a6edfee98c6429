import { SECOND } from '../../time/units.js';
import type { Context } from '../context.js';
import * as say from '../wording.js';

const LOOK_EVERY = 10 * SECOND;

/** Gives the function that warns, once for each name, of overdue schedules that were set for a clock that has never run. */
export function unservedWarning({ store, time, log, config }: Context): () => Promise<void> {
  const named = new Set<string>();
  let nextLook = Number.NEGATIVE_INFINITY;
  return async () => {
    if (time.elapsed() < nextLook) return;
    nextLook = time.elapsed() + LOOK_EVERY;
    for (const name of await store.unservedClocks(time.now()).catch(() => [])) {
      if (!named.has(name)) say.unserved(log, name, config.name);
      named.add(name);
    }
  };
}
