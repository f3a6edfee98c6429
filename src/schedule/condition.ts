import { isThenable } from '../run/attempt.js';
import { MINUTE, roughly } from '../time/units.js';
import { type TimeSource, within } from '../util/time-source.js';
import type { Plan, Planning } from './catch-up.js';
import type { ScheduledEvent } from './scheduled-event.js';

/** A plan, and what `if` threw on the way to it, by due time. */
export interface Decision extends Plan {
  thrown?: Map<number, unknown>;
}

/**
 * Puts a planning's questions to the event's `if`. It returns a promise only if `if` does, so that an event
 * with a synchronous `if` is part of its tick's transaction. A throw counts as a yes, and the run fails.
 */
export function decide(
  event: ScheduledEvent,
  planning: Planning,
  time: TimeSource,
): Decision | Promise<Decision> {
  const condition = event.declared.options.if;
  let thrown: Decision['thrown'];
  const fail = (due: number, error: unknown): boolean => {
    thrown ??= new Map();
    thrown.set(due, error);
    return true;
  };
  const ask = (due: number): boolean | Promise<boolean> => {
    try {
      const answer: unknown = condition?.(event.zone.dateTime(due));
      if (!isThenable(answer)) return Boolean(answer);
      // An `if` that never answers would silence its event for good.
      const limit = event.rules.timeout ?? MINUTE;
      const late = () => Promise.reject(new Error(`"if" gave no answer within ${roughly(limit)}`));
      return within(time, limit, answer, late).then(Boolean, (error) => fail(due, error));
    } catch (error) {
      return fail(due, error);
    }
  };
  const finish = async (first: Promise<boolean>): Promise<Decision> => {
    let step = planning.next(await first);
    while (!step.done) step = planning.next(await ask(step.value));
    return { ...step.value, thrown };
  };
  let step = planning.next(false);
  while (!step.done) {
    const answer = ask(step.value);
    if (typeof answer !== 'boolean') return finish(answer);
    step = planning.next(answer);
  }
  return thrown ? { ...step.value, thrown } : step.value;
}
