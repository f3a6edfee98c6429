// The first two lines of a clock's log.
import type { Engine } from '../../clock/engine.js';
import { HORIZON } from '../../clock/leader/pager.js';
import { storeKind } from '../../store/place.js';
import { iso, NEVER, roughly, SECOND } from '../../time/units.js';
import { quote, shownPath } from '../../util/text.js';

const MOST_NAMES = 50;

export function banner({ registry, work, config }: Engine): string {
  if (work)
    return `Starting a worker of the clock ${quote(config.name)}, for the queue ${quote(work.queue)}, ${work.concurrency} at a time`;
  const { events } = registry.declarations;
  const names = events.slice(0, MOST_NAMES).map(({ job }) => job);
  if (events.length > MOST_NAMES) names.push(`and ${events.length - MOST_NAMES} more`);
  return `Starting clock for ${events.length} events: ${['[', ...names, ']'].join(' ')}`;
}

/** Whether the clock goes on from stored state, and what runs next. */
export function stateLine(
  { store, scheduler, shelving, time }: Engine,
  place: string,
  resumed: boolean,
): string {
  const kind = store.lasts ? storeKind(place) : 'memory';
  const where = {
    memory: 'memory',
    postgres: 'PostgreSQL',
    sqlite: shownPath(place),
  }[kind];
  const state = resumed ? `Resumed the state in ${where}` : `Starting with new state in ${where}`;
  const { earliest, first } = scheduler;
  if (!shelving.isWhole && earliest > time.now() + HORIZON) return `${state}. Nothing is due within a minute`;
  if (earliest === NEVER || !first) return `${state}. Nothing is scheduled`;
  const wait = earliest - time.now();
  return `${state}. Next is ${first.job}, ${wait < SECOND ? 'now' : `at ${iso(earliest)} (in ${roughly(wait)})`}`;
}
