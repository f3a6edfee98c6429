import type { Context } from '../../clock/context.js';
import type { Leader } from '../../clock/leader/leader.js';
import type { ClockProcess } from '../../clock/roles.js';
import { TWINS } from '../../schedule/wording.js';
import { storeKind } from '../../store/place.js';
import { iso, NEVER, roughly, SECOND } from '../../time/units.js';
import { quote, shownPath } from '../../util/text.js';
import { storePlace } from './state-place.js';

const MOST_NAMES = 50;

const MOST_TWINS_NAMED = 10;

/**
 * Writes the banner, then a line on the state, then the warnings. A standby reads the state only when it takes over.
 * Gives the function that writes the warnings if they are still held back.
 */
export function greet(process: ClockProcess, warnings: string[], url: string | undefined): () => void {
  const { log, registry, election } = process;
  log.write('info', banner(process), { banner: true });
  const twins = registry.twins.slice(0, MOST_TWINS_NAMED).map(({ job }) => `${job}: ${TWINS}`);
  let isFinished = false;
  const finish = () => {
    if (isFinished) return;
    isFinished = true;
    for (const warning of new Set([...warnings, ...twins])) log.write('warn', warning);
    if (url) log.write('info', `Serving on ${url}`);
  };
  if (!election.leader) finish();
  election.onLoaded = (leader, resumed) => {
    election.onLoaded = () => {};
    log.write('info', stateLine(leader, resumed));
    finish();
  };
  return finish;
}

function banner({ registry, work, config }: Context): string {
  if (work)
    return `Starting a worker of the clock ${quote(config.name)}, for the queue ${quote(work.queue)}, ${work.concurrency} at a time`;
  const { events } = registry.declarations;
  const names = events.slice(0, MOST_NAMES).map(({ job }) => job);
  if (events.length > MOST_NAMES) names.push(`and ${events.length - MOST_NAMES} more`);
  return `Starting clock for ${events.length} events: ${['[', ...names, ']'].join(' ')}`;
}

/** The log line that says whether the clock resumed stored state, and what runs next. */
function stateLine({ parts: { store, scheduler, declarations, time } }: Leader, resumed: boolean): string {
  const place = storePlace(declarations);
  const kind = store.lasts ? storeKind(place) : 'memory';
  const where = {
    memory: 'memory',
    postgres: 'PostgreSQL',
    sqlite: shownPath(place),
  }[kind];
  const state = resumed ? `Resumed the state in ${where}` : `Starting with new state in ${where}`;
  const { earliest = NEVER, first } = scheduler ?? {};
  if (earliest === NEVER || !first) return `${state}. Nothing is scheduled`;
  const wait = earliest - time.now();
  return `${state}. Next is ${first.job}, ${wait < SECOND ? 'now' : `at ${iso(earliest)} (in ${roughly(wait)})`}`;
}
