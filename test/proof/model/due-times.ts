// A plain model of which times were due, made from what users did and with none of the product's code.
import { SHORT_STEP } from '../faults.js';
import { STEADY } from '../world/clock-file.js';
import { isScheduled, type Run } from '../world/ledger.js';
import type { World } from '../world/world.js';
import { groupBy, type Notice, time } from './notice.js';

type Span = [from: number, until: number];

/**
 * A schedule, while it was in force. Nobody can say to the millisecond when an edit took effect: so its due times
 * `must` be on record within one span, and `may` be within a wider one.
 */
interface Term {
  period: number;
  must: Span;
  may: Span;
}

const NONE: Span = [Infinity, -Infinity];
const isIn = (moment: number, [from, until]: Span) => moment >= from && moment <= until;

export function auditDueTimes(world: World, notice: Notice, from: number, until: number): string[] {
  const { beat, jobs } = world.plan;
  const { skew } = notice;
  const runs = world.server.ledger.runs.filter(({ trigger }) => trigger === undefined);
  const of = groupBy(
    runs.sort((a, b) => a.due - b.due),
    ({ subject }) => subject,
  );
  const check = (subject, terms: Term[]) => compare(subject, of(subject), terms, until, skew > SHORT_STEP);
  const reigns = (field) => reignsOf(world, field, from, skew);
  return [
    ...jobs.flatMap((job) =>
      check(job, [{ period: STEADY[job].beats * beat, must: [from, Infinity], may: [0, Infinity] }]),
    ),
    ...check('edited', reigns('cron')),
    ...(skew > SHORT_STEP ? [] : miscounted(of('counted').filter(isScheduled), reigns('every'), until)),
    ...[...world.application.schedules.keys()].flatMap((id) => check(id, termsOf(id, world, notice))),
  ];
}

/**
 * A clock that was far ahead has recorded that time as missed, and then lived through it, so there records may double.
 * A backfill's run also accounts for its due time, since it may get there before a clock that is behind.
 */
function compare(subject: string, runs: Run[], terms: Term[], until: number, mayDouble: boolean): string[] {
  const findings = [];
  let covered = -Infinity;
  for (const { due, last, outcome } of runs.filter(isScheduled)) {
    if (!terms.some(({ period, may }) => isIn(due, may) && due % period === 0))
      findings.push(`not due: ${subject} at ${time(due)} (${outcome})`);
    if (due <= covered && !mayDouble) findings.push(`twice: ${subject} due ${time(due)} has two records`);
    covered = Math.max(covered, last);
  }
  for (const { period, must } of terms) {
    let index = 0;
    for (let due = Math.ceil(must[0] / period) * period; isIn(due, must) && due <= until; due += period) {
      while (runs[index]?.last < due) index++;
      if (!(runs[index]?.due <= due)) findings.push(`silently missed: ${subject} due ${time(due)}`);
    }
  }
  return findings;
}

/** A version of the file takes effect between its leader's asking for the lease, and its first write. */
function reignsOf({ reigns, plan }: World, field: string, from: number, skew: number): Term[] {
  const changes = reigns.filter(({ version }, index) => version[field] !== reigns[index - 1]?.version[field]);
  return changes.map(({ version, asked, wrote }, index) => {
    const next = changes[index + 1] ?? { asked: Infinity, wrote: Infinity };
    return {
      period: version[field] * plan.beat,
      must: [Math.max(from, wrote + skew + 1), next.asked - skew - 1],
      may: [asked - skew - 1000, next.wrote + skew],
    };
  });
}

/** `every` keeps count: from one due time to the next is a period that was in force between them. */
function miscounted(records, terms: Term[], until: number): string[] {
  const findings = records.slice(1).flatMap(({ due }, index) => {
    const { last } = records[index];
    const periods = terms.filter(({ may }) => may[0] <= due && may[1] >= last).map(({ period }) => period);
    return isIn(due - last, [Math.min(...periods), Math.max(...periods)])
      ? []
      : `miscounted: counted was due ${time(last)}, and next ${time(due)}`;
  });
  const isBehind = !(records.at(-1)?.last + terms.at(-1).period > until);
  return isBehind ? [...findings, 'silently missed: counted has stopped'] : findings;
}

/** A setting that is replaced or removed before any clock has noticed it need leave no trace. */
function termsOf(id: string, world: World, { skew, noticed, reached }: Notice): Term[] {
  const settings = world.application.schedules
    .get(id)
    .map((version) => ({ ...version, landed: version.landed.at }));
  const pauses = world.application.pauses.filter(({ target }) => target === id);
  const pulses = world.starts.filter(({ job }) => job === 'pulse');
  const isNoticed = (index) => noticed(settings[index].landed) < (settings[index + 1]?.sent ?? Infinity);
  /** The last due time that a leader had surely got to by `moment`. */
  const ticked = (moment) =>
    pulses.findLast(({ due }) => due < moment && reached(due, due, moment) < moment)?.due ?? -Infinity;
  return settings.flatMap(({ when, sent, landed }, index) => {
    if (!when) return [];
    const { period } = when;
    const next = settings[index + 1];
    const may: Span = [sent - skew - 2000, next ? noticed(next.landed) + skew : Infinity];
    // After a late notice, a clock that has not seen the setting before may have run that for a while.
    const start = (index > 0 ? noticed(landed) : landed) + skew;
    if (!next) return { period, may, must: [start, Infinity] };
    if (!isNoticed(index)) return { period, may, must: NONE };
    // An edit leaves the old schedule in force until it is made. A removal drops what a clock had yet to get to,
    // which takes in the whole of a pause whose end it had not seen.
    if (next.when && isNoticed(index + 1)) return { period, may, must: [start, next.sent - skew - 1] };
    const pause = pauses.find(
      (one) => one.landed <= noticed(next.landed) && noticed(one.lifted) >= next.sent,
    );
    return { period, may, must: [start, ticked(Math.min(next.sent, pause?.landed ?? Infinity))] };
  });
}
