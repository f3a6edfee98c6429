import { SECOND } from '../time/units.js';
import { within } from '../util/time-source.js';
import type { Engine } from './engine.js';
import * as say from './wording.js';

/** What the last hooks and the last writes get, however little of the grace period is left. */
const LAST_CHANCE = 3 * SECOND;

const ATTEND = 200;

export interface DrainSteps {
  /** Resolves when the loop, and a worker's taking of attempts, have stopped. */
  halted: Promise<unknown>;
  /** Resolves if the wait for runs is to be cut short. */
  impatience: Promise<void>;
  /** Sends the alerts that are owed. */
  lastWord?: () => Promise<void>;
}

/**
 * Stops an engine. It gives up the schedule at once, waits for its own runs, aborts those that outlast `grace`, and
 * calls the shutdown hooks. Tells whether every run ended by itself, and is on record.
 */
export async function drain(engine: Engine, { halted, impatience, lastWord }: DrainSteps): Promise<boolean> {
  const { runner, journal, presence, hooks, time, log, config } = engine;
  const deadline = time.elapsed() + config.grace;
  const patiently = (promise: Promise<unknown>, least = 0) =>
    within(time, Math.max(least, deadline - time.elapsed()), Promise.race([promise, impatience]));
  const quiet = () => engine.settled(() => runner.runs.keys(), ['starting', 'going']);

  const left = runner.stop();
  if (left > 0) say.leftWaiting(log, left, engine.store.lasts);
  if (runner.going > 0) say.waitingFor(log, runner.going, config.grace);
  const stepDown = engine.stepDown().catch((error: unknown) => say.leaseKept(log, error));
  await within(time, LAST_CHANCE, Promise.all([stepDown, halted]));

  const stopAttending = attend(engine);
  await patiently(quiet());
  const cutShort = runner.going > 0;
  runner.abortAll('the clock was stopped');
  await within(time, 2 * LAST_CHANCE, quiet());
  stopAttending();

  // Until it has stepped down, which a write with no answer holds up, it can report nothing.
  const record = stepDown.then(() => engine.reporter.flush());
  await within(time, LAST_CHANCE, record);
  const recorded = !journal.hasUnsaved && !engine.reporter.isBusy;
  if (!recorded) say.outcomesLost(log);
  if (lastWord) await patiently(lastWord(), LAST_CHANCE);

  await patiently(hooks.finished(), LAST_CHANCE);
  hooks.tell('shutdown');
  await within(
    time,
    cutShort ? LAST_CHANCE : Math.max(LAST_CHANCE, deadline - time.elapsed()),
    hooks.finished(),
  );
  await within(time, SECOND, presence.leave());
  return !cutShort && recorded;
}

/** Does for the runs that are going what the loop did, until the function that it gives is called. */
function attend(engine: Engine): () => void {
  let cancel: (() => void) | undefined;
  const next = () => {
    cancel = engine.time.after(ATTEND, () => {
      const again = () => cancel && next();
      engine.attend().then(again, again);
    });
  };
  next();
  return () => {
    cancel?.();
    cancel = undefined;
  };
}
