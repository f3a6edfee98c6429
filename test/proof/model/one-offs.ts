// The latest `set` wins: what a one-off may run, and what it must.
import type { Version } from '../world/application.js';
import { JOBS } from '../world/clock-file.js';
import { isScheduled, type Moment, type Run } from '../world/ledger.js';
import type { Start, World } from '../world/world.js';
import { groupBy, type Notice, time } from './notice.js';

/** Versions that follow each other with the same time. They share one run. */
interface Term {
  at: number;
  versions: Version[];
  from: Moment;
  /** When a new time, or a removal, landed. */
  until: Moment;
}

const NEVER = { at: Infinity, order: Infinity };

/** The run of one that was set between two seconds is due at that instant, or on the next second. */
const isFor = (due: number, at?: number) => due === at || due === Math.ceil(at / 1000) * 1000;

export function auditOneOffs(world: World, notice: Notice, until: number): string[] {
  const runsOf = groupBy(world.server.ledger.runs, ({ stored }) => stored);
  const startsOf = groupBy(world.starts, ({ run }) => run?.stored);
  return [...world.application.oneOffs].flatMap(([id, versions]) => {
    const runs = runsOf(id).filter(({ kind }) => kind !== 'trigger');
    const terms = termsOf(versions);
    return [
      ...runs.flatMap((run) => replaced(run, versions, notice)),
      ...runs.flatMap((run) => hidden(run, versions, notice)),
      ...startsOf(id).flatMap((start) => stale(start, versions, notice)),
      ...terms.flatMap((term) => doubled(id, term, runs.filter(isScheduled))),
      ...terms.flatMap((term) =>
        term.at <= until ? dropped(id, term, terms, runs.filter(isScheduled), notice) : [],
      ),
    ];
  });
}

function termsOf(versions: Version[]): Term[] {
  const terms: Term[] = [];
  for (const [index, version] of versions.entries()) {
    const at = version.when?.at;
    if (at === undefined) continue;
    if (at !== versions[index - 1]?.when?.at) terms.push({ at, versions: [], from: version.landed } as Term);
    terms.at(-1).versions.push(version);
    terms.at(-1).until = versions[index + 1]?.landed ?? NEVER;
  }
  return terms;
}

/** A one-off that leaves a time and is set back to it may run at it once more. This tells such runs apart. */
export function termOf({ due, opened }: Run, versions: Version[]): number {
  return termsOf(versions).findLastIndex(({ at, from }) => isFor(due, at) && from.order < opened.order);
}

const inForce = (versions: Version[], { order }: Moment) =>
  versions.findLast(({ landed }) => landed.order < order);

const whenSeen = ({ landed }: Version, { at }: Moment, { noticed }: Notice) =>
  at <= noticed(landed.at) ? 'just' : 'long';

/** No attempt is claimed for a time that the one-off no longer has. */
function replaced({ stored, due, claims, outcome }: Run, versions: Version[], notice: Notice): string[] {
  if (!versions.some(({ when }) => isFor(due, when?.at)))
    return [`not due: ${stored} at ${time(due)} (${outcome})`];
  return claims.flatMap((claim) => {
    const version = inForce(versions, claim);
    if (isFor(due, version?.when?.at)) return [];
    const since = `${whenSeen(version, claim, notice)} after it was ${version.when ? 'moved' : 'removed'}`;
    return `replaced: ${stored} due ${time(due)}, attempt ${claim.attempt}, was claimed at ${time(claim.at)}, ${since}`;
  });
}

/** An attempt that was going when its time was taken away keeps its outcome. */
function hidden(run: Run, versions: Version[], { skew }: Notice): string[] {
  const { stored, due, claims, outcome, finished, closed } = run;
  if (claims.length === 0 || outcome !== 'skipped' || skew > 0) return [];
  // Only the latest change has its time on record, and a removal only until a leader has seen it.
  const { landed, when } = inForce(versions, closed);
  return when && landed.order > claims.at(-1).order && landed.at < finished
    ? [`hidden: ${stored} due ${time(due)} failed after it was moved, and is on record as skipped`]
    : [];
}

/** An attempt has the job and the args of the version that it was claimed under. */
function stale(start: Start, versions: Version[], notice: Notice): string[] {
  const { subject, due, attempt, job, args, claim } = start;
  const version = claim && inForce(versions, claim);
  // With another time, the attempt is a finding already.
  if (!isFor(due, version?.when?.at) || (version.number === args?.version && version.job === job)) return [];
  const had = versions.find(({ number }) => number === args?.version);
  const what = had?.job !== job ? 'a mixed' : had.number < version.number ? 'an earlier' : 'a later';
  const since = `${whenSeen(version, claim, notice)} after it was set${claim.wasOffered ? ', on a worker' : ''}`;
  return [
    `stale: ${subject} due ${time(due)}, attempt ${attempt}, ran ${job} ${args?.version} for ${version.job} ${version.number}: ${what} version, ${since}`,
  ];
}

/** One time has one run, at whichever of its two due times. */
function doubled(id: string, { at, from, until }: Term, runs: Run[]): string[] {
  const isWithin = ({ order }: Moment) => order > from.order && order < until.order;
  const dues = new Set(runs.filter(({ claims }) => claims.some(isWithin)).map(({ due }) => due));
  return dues.size > 1
    ? [`twice: ${id} for ${time(at)} ran as due ${[...dues].map(time).join(' and ')}`]
    : [];
}

/** While its time stands, a one-off is neither skipped, nor denied a retry, nor left with no run. */
function dropped(id: string, term: Term, terms: Term[], all: Run[], notice: Notice): string[] {
  const { at, from, until, versions } = term;
  const ofTime = all.filter(({ due }) => isFor(due, at));
  // It has come back to a time that already had a run, and a run's id is never used twice.
  if (ofTime.some(({ opened }) => opened.order < from.order)) return [];
  // A leader may record that an earlier term has ended, under that term's job, after this one has begun.
  const isOfEarlier = ({ job, attempt }: Run) =>
    attempt === 0 &&
    !versions.some((version) => version.job === job) &&
    terms.slice(0, terms.indexOf(term)).some((earlier) => earlier.at === at);
  const runs = ofTime.filter((run) => !isOfEarlier(run));
  const name = `${id} due ${time(at)}${historyOf(term, terms)}`;
  const ended = runs.filter(({ closed }) => closed?.order < until.order);
  const isSpent = ({ outcome, attempt, job, cancelled }: Run) =>
    outcome === 'succeeded' ||
    cancelled ||
    (attempt > (JOBS[job].options.retries ?? 0) && outcome !== 'skipped');
  if (ended.length > 0 && !runs.some((run) => isSpent(run) || !ended.includes(run))) {
    const { outcome, attempt, error } = ended.at(-1);
    return [`dropped: ${name} is ${outcome} after ${attempt} attempts: ${error}`];
  }
  // Its run is on record from then on, even if it has to wait. Otherwise no count would be exact.
  const listedAt = runs[0]?.opened.at ?? until.at;
  const listedBy = notice.reached(at, Math.max(at + notice.skew, versions.at(-1).landed.at), listedAt);
  if (runs[0]?.opened.at > listedBy && listedBy < until.at)
    return [`unlisted: ${name} had no run until ${time(runs[0].opened.at)}`];
  return runs.length === 0 && (until === NEVER || listedBy < until.at) ? [`dropped: ${name} has no run`] : [];
}

/** What sets a term apart from a plain one, for the reader of a finding. */
function historyOf(term: Term, terms: Term[]): string {
  const earlier = terms.slice(0, terms.indexOf(term));
  const jobs = new Set(term.versions.map(({ job }) => job));
  const notes = [
    jobs.size > 1 && 'given another job',
    earlier.some(({ at }) => at === term.at) && 'set back to a former time',
  ].filter(Boolean);
  return notes.length > 0 ? ` (${notes.join(', ')})` : '';
}
