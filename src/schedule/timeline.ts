import type { Declarations } from '../define/declarations.js';
import type { FollowerList } from '../define/followers.js';
import { DAY, floorTo, MINUTE, NEVER, SECOND } from '../time/units.js';
import { systemTime } from '../util/time-source.js';
import { Agenda } from './agenda.js';
import { follow, plan } from './catch-up.js';
import { decide } from './condition.js';
import { idsOf, linkSiblings, ScheduledEvent } from './scheduled-event.js';

/** For a visitor that has `gaveUp`, an event whose `if` has refused for this long, or this often, is dropped. */
const LONGEST_REFUSAL = 3660 * DAY;
const MOST_REFUSALS = 600_000;

/**
 * When a simulated clock next asks an `if` that has no `at`, and has refused since `since`. A real clock asks
 * at every tick; a simulation does for a minute, and then once a minute, so that a year stays quick.
 */
export function nextQuestion(now: number, since: number): number {
  return now - since < MINUTE ? now + SECOND : floorTo(now, MINUTE) + MINUTE;
}

/** Both ends are inclusive. */
export interface Range {
  from: number;
  until: number;
  job?: string;
}

export interface TimelineVisitor {
  /** Return false to stop. `thrown` holds what `if` threw, which would fail the run. */
  visit(event: ScheduledEvent, due: number, thrown?: { error: unknown }): boolean;
  gaveUp?(event: ScheduledEvent, time: number): void;
}

/** Walks the due times of a fresh clock from `from` to `until`, in order. It asks `if`, and calls no action. */
export async function walkTimeline(
  declarations: Declarations,
  { from, until, job }: Range,
  given: TimelineVisitor,
): Promise<void> {
  const { events, config, followers } = declarations;
  const visitor = followers.size > 0 ? withFollowers(given, declarations, job) : given;
  const agenda = new Agenda<ScheduledEvent>();
  const ids = idsOf(config.name, events);
  const walked = events.flatMap((declared, order) => {
    if (!leadsTo(declared.job, job, followers)) return [];
    const event = Object.assign(new ScheduledEvent(ids[order] as string, declared, config), { order });
    event.begin(from, declared.options.skipFirstRun);
    if (event.schedule.kind === 'reboot') event.next = from;
    agenda.put(event, event.next);
    return event;
  });
  linkSiblings(walked);

  const refusals = new Map<ScheduledEvent, { since: number; count: number }>();
  while (agenda.earliest <= until && agenda.earliest !== NEVER) {
    const now = agenda.earliest;
    const due = agenda.take(now);
    for (const event of due) {
      if (event.next === NEVER) continue;
      if (!event.declared.options.if) {
        // Most of a long walk is one frequent event, which need not go through the agenda each time.
        const alone = due.length === 1 ? Math.min(agenda.earliest - 1, until) : now;
        const isLimited = event.schedule.limit !== undefined;
        do {
          if (!visitor.visit(event, event.next)) return;
          event.advance(event.next);
          if (isLimited) event.tally(1);
        } while (event.next <= alone && event.next !== NEVER);
        agenda.put(event, event.next);
        continue;
      }
      const asked = decide(event, plan(event, now, SECOND), systemTime);
      const decision = asked instanceof Promise ? await asked : asked;
      follow(event, decision);
      if (!decision.refused) {
        refusals.delete(event);
        event.tally(1);
        if (!visitor.visit(event, now, decision.thrown && { error: decision.thrown.get(now) })) return;
        agenda.put(event, event.next);
        continue;
      }
      const refusal = refusals.get(event) ?? { since: now, count: 0 };
      refusals.set(event, refusal);
      if (visitor.gaveUp && (++refusal.count > MOST_REFUSALS || now - refusal.since > LONGEST_REFUSAL)) {
        visitor.gaveUp(event, now);
      } else {
        agenda.put(
          event,
          Math.max(event.next, event.schedule.kind === 'interval' ? nextQuestion(now, refusal.since) : 0),
        );
      }
    }
  }
}

/** Whether `job` is the `wanted` job, or leads to it through followers. True if no job is wanted. */
export function leadsTo(job: string, wanted: string | undefined, followers: FollowerList): boolean {
  return (
    (wanted ?? job) === job || followers.of(job).some((follower) => leadsTo(follower.job, wanted, followers))
  );
}

/** Visits each run's followers after it, as if it had succeeded. */
function withFollowers(
  visitor: TimelineVisitor,
  { followers, config }: Declarations,
  job: string | undefined,
): TimelineVisitor {
  const visit: TimelineVisitor['visit'] = (event, due, thrown) => {
    if ((job ?? event.job) === event.job && !visitor.visit(event, due, thrown)) return false;
    return followers.of(event.job).every((declared) => {
      const follower = new ScheduledEvent('', declared, config);
      return visit(Object.create(follower, { args: { value: follower.args ?? event.args } }), due);
    });
  };
  return { ...visitor, visit };
}
