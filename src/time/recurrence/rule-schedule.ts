import { FailedToParse, inField } from '../../util/errors.js';
import { dayOf } from '../calendar/days.js';
import { parseStated, type Stated, wallOf } from '../calendar/stated.js';
import type { Schedule } from '../schedule.js';
import { DAY, END_OF_TIME, floorTo, NEVER, SECOND } from '../units.js';
import type { Zone } from '../zone.js';
import { newBudget, Recurrence } from './recurrence.js';
import type { Budget } from './rule-days.js';
import { aboutRule, type RuleSet, ruleSetText } from './rule-set.js';

/** The schedule of a recurrence rule. Like cron, it is due at each match. Its times are fixed local times. */
class RuleSchedule implements Schedule {
  readonly kind = 'cron';
  readonly grain = 1;
  readonly fixed = true;
  readonly text: string;
  readonly #recurrences: Recurrence[];
  /** RDATEs, in order. */
  readonly #added: Record<'wall' | 'instant', number[]>;
  readonly #leftOut: Record<Stated['form'], Set<number>> | undefined;

  constructor(
    readonly set: RuleSet,
    readonly start: Stated,
    readonly zone: Zone,
  ) {
    const [wall, budget] = [wallOf(start, zone), newBudget()];
    const timesOf = (dates: Stated[], form: Stated['form']) =>
      dates.flatMap((date) => (date.form === form ? date.time : []));
    const inOrder = (times: number[]) => times.sort((a, b) => a - b);
    const { added, leftOut } = set;
    this.text = ruleSetText(set);
    this.#recurrences = set.rules.map((rule) => new Recurrence(rule, wall, budget));
    this.#added = {
      wall: inOrder(
        timesOf(added, 'wall').concat(timesOf(added, 'day').map((day) => day + wall - floorTo(wall, DAY))),
      ),
      instant: inOrder(timesOf(added, 'instant')),
    };
    if (leftOut.length > 0)
      this.#leftOut = {
        day: new Set(timesOf(leftOut, 'day')),
        wall: new Set(timesOf(leftOut, 'wall')),
        instant: new Set(timesOf(leftOut, 'instant')),
      };
  }

  get key(): string {
    return this.text;
  }

  in(zone: Zone): Schedule {
    return new RuleSchedule(this.set, this.start, zone);
  }

  next(after: number): number {
    if (after >= END_OF_TIME) return NEVER;
    const time = floorTo(Math.max(after, -DAY), SECOND) + SECOND;
    const { offset, change, before } = this.zone.spanAt(time);
    // Wall times that a clock change has just skipped are due now. Repeated wall times were due already.
    const wall = time === change ? change + before : Math.max(time + offset, change + before);
    const budget = newBudget();
    let due = this.#nextAdded(time, wall);
    for (const recurrence of this.#recurrences) due = Math.min(due, this.#nextOf(recurrence, wall, budget));
    return due < END_OF_TIME ? due : NEVER;
  }

  #nextOf(recurrence: Recurrence, from: number, budget: Budget): number {
    const until = recurrence.rule.UNTIL;
    const end = !until ? NEVER : until.time + (until.form === 'wall' ? 0 : DAY - 1);
    for (let wall = from; wall <= end; ) {
      wall = recurrence.from(wall, budget);
      if (wall === NEVER || wall > end) break;
      const due = this.#unlessLeftOut(wall);
      if (due !== undefined) return until?.form === 'instant' && due > until.time ? NEVER : due;
      wall = this.#leftOut?.day.has(floorTo(wall, DAY)) ? (dayOf(wall) + 1) * DAY : wall + SECOND;
    }
    return NEVER;
  }

  #nextAdded(time: number, wall: number): number {
    const local = this.#added.wall.find((each) => each >= wall && this.#unlessLeftOut(each) !== undefined);
    const next = local === undefined ? NEVER : this.zone.instant(local);
    const isKept = (each: number) =>
      !this.#leftOut?.instant.has(each) && !this.#namesLocally(this.zone.wall(each));
    return this.#added.instant.find((each) => each >= time && each < next && isKept(each)) ?? next;
  }

  /** The moment of a wall time, unless an EXDATE names it. */
  #unlessLeftOut(wall: number): number | undefined {
    if (this.#namesLocally(wall)) return undefined;
    const due = this.zone.instant(wall);
    return this.#leftOut?.instant.has(due) ? undefined : due;
  }

  #namesLocally(wall: number): boolean {
    return (
      this.#leftOut !== undefined &&
      (this.#leftOut.wall.has(wall) || this.#leftOut.day.has(floorTo(wall, DAY)))
    );
  }
}

/** Makes the schedule of a rule set. If the set has no DTSTART, `startAt` is used. */
export function ruleSchedule(given: string, set: RuleSet, startAt: unknown, zone: Zone): Schedule {
  const start =
    set.start ??
    (startAt === undefined ? undefined : inField('startAt', () => parseStated(startAt, 'startAt')));
  return aboutRule(given, () => {
    if (!start)
      throw new FailedToParse('has no start to count from. Give it a DTSTART line, or the option startAt.');
    const schedule = new RuleSchedule(set, start, zone);
    if (schedule.next(-1) !== NEVER) return schedule;
    throw new FailedToParse(
      'never gives a time. Check its parts against each other, and UNTIL against its start.',
    );
  });
}
