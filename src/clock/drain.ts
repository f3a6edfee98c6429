import { messageOf } from '../errors.js';
import { roughly, SECOND } from '../time/units.js';
import type { Engine } from './engine.js';
import { within } from './time-source.js';

/** What the last hooks and the last writes get, however little of the grace period is left. */
const LAST_CHANCE = 3 * SECOND;

/**
 * Stops an engine: waits for its runs, aborts those that outlast `grace` or `impatience`, calls the shutdown
 * hooks, and lets go of the clock. Tells whether every run ended by itself, and is on record.
 */
export async function drain(
  engine: Engine,
  halted: Promise<void>,
  impatience: Promise<void>,
): Promise<boolean> {
  const { runner, journal, hooks, time, log, config } = engine;
  const deadline = time.elapsed() + config.grace;
  const patiently = (promise: Promise<unknown>, least = 0) =>
    within(time, Math.max(least, deadline - time.elapsed()), Promise.race([promise, impatience]));
  const quiet = () => engine.settled(() => runner.runs.keys(), ['starting', 'going']);

  const left = runner.stop();
  const fate = engine.store.lasts
    ? 'will wait in the store for the next start'
    : 'will be lost at exit: the store is in memory';
  if (left > 0) log.write('warn', `${count(left)} had not started, and ${fate}`);
  if (runner.going > 0)
    log.write('info', `Waiting up to ${roughly(config.grace)} for ${count(runner.going)}`);
  await patiently(quiet());
  const cutShort = runner.going > 0;
  runner.abortAll('the clock was stopped');
  await within(time, 2 * LAST_CHANCE, Promise.all([quiet(), within(time, LAST_CHANCE, halted)]));

  if (journal.hasUnsaved)
    await within(
      time,
      LAST_CHANCE,
      engine.refresh().then(() => journal.flush()),
    );
  if (journal.hasUnsaved)
    log.write('error', 'Some outcomes could not be recorded, and will show as interrupted');
  const recorded = !journal.hasUnsaved;
  const release = engine.leadership.release().catch((error: unknown) => {
    log.write('warn', `The lease could not be given up, and will run out: ${messageOf(error)}`);
  });
  await within(time, LAST_CHANCE, release);

  await patiently(hooks.finished(), LAST_CHANCE);
  hooks.tell('shutdown');
  await within(
    time,
    cutShort ? LAST_CHANCE : Math.max(LAST_CHANCE, deadline - time.elapsed()),
    hooks.finished(),
  );
  return !cutShort && recorded;
}

function count(runs: number): string {
  return runs === 1 ? '1 run' : `${runs} runs`;
}
