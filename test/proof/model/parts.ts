// A success has exactly the parts that its attempt asked for, and its followers are due once, when those have ended.
// What an attempt saves is there for the next, and no earlier attempt can overwrite it.
import type { Moment, Run } from '../world/ledger.js';
import type { Start, World } from '../world/world.js';
import { groupBy, time } from './notice.js';

/** A run that has succeeded. Each of its parts is a list of runs: the first, and each retry by hand. */
interface Family {
  first: Run;
  parts: Run[][];
}

const keyOf = ({ stored, origin, due }: Run) => `${stored ?? origin ?? 'split'} due ${time(due)}`;
const hasSucceeded = ({ outcome }: Run) => outcome === 'succeeded';

export function auditParts(world: World, until: number): string[] {
  const runs = world.server.ledger.runs.filter(({ isTakenBack }) => !isTakenBack);
  const of = groupBy(runs, ({ job }) => job);
  const runsOfPart = groupBy(of('piece'), ({ part }) => part);
  const startsOf = groupBy(world.starts, ({ run }) => run);
  const families = of('split')
    .filter(hasSucceeded)
    .map((first) => ({ first, parts: (startsOf(first).at(-1)?.fanned ?? []).map(runsOfPart) }));
  const wanted = new Set(families.flatMap(({ parts }) => parts.flat()));
  const [firstsOf, gathersOf, tidiesOf] = ['split', 'gather', 'tidy'].map((job) =>
    // One with a width is a retry of the follower itself.
    groupBy(
      of(job).filter(({ width }) => job === 'split' || width === undefined),
      keyOf,
    ),
  );
  const familiesOf = groupBy(families, ({ first }) => keyOf(first));
  const keys = new Set(['split', 'gather', 'tidy'].flatMap(of).map(keyOf));
  return [
    ...of('piece').flatMap((run) =>
      wanted.has(run) ? [] : `stray part: no success asked for ${run.subject}`,
    ),
    ...families.flatMap((family) => madeOnce(world, family)),
    ...[...keys].flatMap((key) => [
      ...afterSuccess(world, key, familiesOf(key), gathersOf(key), until),
      ...always(world, key, firstsOf(key), familiesOf(key), tidiesOf(key), until),
    ]),
    ...world.starts.flatMap((start) => (start.run ? toldOfParts(start, familiesOf(keyOf(start.run))) : [])),
    ...cancels(world, families),
    ...saves(world),
  ];
}

function madeOnce(world: World, { first, parts }: Family): string[] {
  if (parts.length > world.plan.page) world.saw('more parts than a page');
  if (parts.length > 0 && first.attempt > 1) world.saw('parts of a later attempt');
  return parts.flatMap((runs, index) => {
    const name = `part ${index} of ${keyOf(first)}`;
    if (runs[0]?.opened.order !== first.closed.order)
      return `part lost: ${name} was not made with its success`;
    const isDoubled = runs.some(
      (run, place) =>
        place > 0 &&
        (run.width === undefined ||
          hasSucceeded(runs[place - 1]) ||
          !(runs[place - 1].closed?.order <= run.opened.order)),
    );
    return isDoubled ? `part doubled: ${name} has ${runs.length} runs` : [];
  });
}

const isBegun = ({ claims }: Run) => claims.length > 0;
const isMade = (run: Run) => isBegun(run) || run.cancelled || run.open;

/** Whether it, and some run of each of its parts that is `wanted`, had ended at a moment that is `inTime`. */
function hadEnded({ first, parts }: Family, inTime: (moment: Moment) => boolean, wanted = (_: Run) => true) {
  const isOver = (run: Run) => run.closed && inTime(run.closed) && wanted(run);
  return isOver(first) && parts.every((runs) => runs.some(isOver));
}

function afterSuccess(world: World, key: string, families: Family[], followers: Run[], until: number) {
  const begun = followers.filter(isBegun);
  const isEarly = ({ opened }: Run) =>
    !families.some((family) => hadEnded(family, ({ order }) => order <= opened.order, hasSucceeded));
  if (begun.some(isEarly)) return [`follower early: gather ran before each part of ${key} had succeeded`];
  if (begun.length > families.length)
    return [`follower doubled: gather ran ${begun.length} times for ${key}`];
  const whole = families.find((family) => hadEnded(family, ({ at }) => at <= until, hasSucceeded));
  if (!whole) return [];
  if (whole.parts.some((runs) => runs.length > 1)) world.saw('follower due after its last part was retried');
  return followers.some(isMade)
    ? []
    : [`follower lost: every part of ${key} succeeded, and gather did not run`];
}

function always(
  world: World,
  key: string,
  firsts: Run[],
  families: Family[],
  followers: Run[],
  until: number,
) {
  const begun = followers.filter(isBegun);
  if (begun.length > firsts.length) return [`follower doubled: tidy ran ${begun.length} times for ${key}`];
  const ends = firsts.map(
    (first) => families.find((family) => family.first === first) ?? { first, parts: [] },
  );
  if (begun.some(({ opened }) => !ends.some((end) => hadEnded(end, ({ order }) => order <= opened.order))))
    return [`follower early: tidy ran before each part of ${key} had ended`];
  const all = ends.flatMap(({ first, parts }) => [first, ...parts.flat()]);
  // A claim that was given back before its action started is no attempt.
  const hadAttempt = firsts.some((first) => isBegun(first) && first.attempt > 0);
  if (!hadAttempt || !all.every(({ closed }) => closed?.at <= until)) return [];
  if (!all.every(hasSucceeded)) world.saw('follower due in spite of a failure');
  return followers.some(isMade) ? [] : [`follower lost: ${key} and its parts ended, and tidy did not run`];
}

/** `run.parts` counts every part, and for a follower that waits for success, none has failed. */
function toldOfParts({ job, parts, run }: Start, families: Family[]): string[] {
  if (job !== 'gather' && !(job === 'tidy' && parts)) return [];
  const { total = 0, succeeded = 0, failed = 0 } = parts ?? {};
  const isTrue = (family: Family) =>
    family.parts.length === total &&
    succeeded + failed === total &&
    succeeded <= family.parts.filter((runs) => runs.some(hasSucceeded)).length &&
    failed <= family.parts.filter(([first]) => job === 'tidy' && first && !hasSucceeded(first)).length;
  return families.some(isTrue) ? [] : [`inexact: ${job} of ${keyOf(run)} was told ${JSON.stringify(parts)}`];
}

/** That goes for a run that succeeds while the cancel is on its way, too. */
function cancels(world: World, families: Family[]): string[] {
  return world.application.cancels.flatMap(({ given, sent, answered }) =>
    families
      .filter(
        ({ first }) => [first, first.job, first.stored].includes(given) && first.opened.order <= sent.order,
      )
      .flatMap(({ first, parts }) => {
        const isMadeMeanwhile = ({ opened }: Run) =>
          opened.order === first.closed.order && opened.order <= answered.order;
        const meant = parts.flat().filter((run) => run.opened.order <= sent.order || isMadeMeanwhile(run));
        if (meant.some(({ cancelled }) => cancelled)) world.saw('parts cancelled with their run');
        // One that began after the cancel was sent is a later run, which it need not have met.
        if (first.claims.at(-1).order > sent.order) return [];
        return meant
          .filter((run) => !(run.cancelled?.order <= answered.order || run.closed?.order <= answered.order))
          .map(({ subject }) => `not cancelled: the cancel at ${time(sent.at)} left out ${subject}`);
      }),
  );
}

function saves(world: World): string[] {
  const { starts } = world;
  const overwritten = world.server.ledger.runs.flatMap(({ subject, due, saves }) =>
    saves.flatMap(({ saved, claim }) =>
      claim && starts[Number(saved)].claim === claim
        ? []
        : `stale save: an attempt of ${subject} due ${time(due)} saved after its end`,
    ),
  );
  const forgotten = starts.flatMap(({ job, subject, due, attempt, claim, run, saved, hasSaved }, index) => {
    if (!claim || (job !== 'split' && job !== 'piece')) return [];
    if (saved !== undefined) world.saw('attempt that began with what another had saved');
    const name = `${subject} due ${time(due)}, attempt ${attempt},`;
    if (hasSaved && !run.saves.some((save) => save.saved === String(index)))
      return `save lost: ${name} was told that it had saved`;
    return saved?.toString() === claim.saved ? [] : `save lost: ${name} had ${saved}, and not ${claim.saved}`;
  });
  return [...overwritten, ...forgotten];
}
