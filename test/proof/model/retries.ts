// A run gets the retries that its job allows, and no more. An attempt that was cut short through no fault of its own uses none.
import { JOBS } from '../world/clock-file.js';
import type { Run } from '../world/ledger.js';
import type { Retry } from '../world/requests.js';
import type { Start, World } from '../world/world.js';
import { hasExpired } from './backfills.js';
import { groupBy, time } from './notice.js';

type Claim = Run['claims'][number];

export function auditRetries(world: World): string[] {
  const startsOf = groupBy(world.starts, ({ claim }) => claim);
  return [
    ...world.server.ledger.runs.flatMap((run) =>
      run.claims.length > 0 ? attemptsOf(world, run, startsOf) : [],
    ),
    ...world.requests.retries.flatMap((retry) => byHand(world, retry)),
  ];
}

const isEdited = (subject: string) => subject === 'edited' || subject === 'split';
const isCrash = (claim?: Claim) => claim?.end?.error?.startsWith('the clock died');

function attemptsOf(world: World, run: Run, startsOf: (claim: Claim) => Start[]): string[] {
  const { subject, due, job, attempt, outcome, open, cancelled } = run;
  const { retries = 0, overlap } = JOBS[job === 'renamed' ? 'edited' : job].options;
  // A claim that was given back has the number of the next.
  const claims = run.claims.filter(({ end }) => end);
  const killerOf = (claim?: Claim) => isCrash(claim) && startsOf(claim)[0]?.member.killedBy;
  const uses = claims.map((claim, index) => {
    const [start] = startsOf(claim);
    if (retries === 0) return 'surely';
    if (claim.end.error?.endsWith('the clock was stopped')) {
      world.saw('attempt cut short by a stop');
      return 'not';
    }
    if (claim.end.outcome === 'interrupted' && start?.member.isStopping && !isCrash(claim)) return 'perhaps';
    if (!isCrash(claim) || !isCrash(claims[index - 1])) return 'surely';
    if (job === 'poison' || !killerOf(claim) || killerOf(claim) !== killerOf(claims[index - 1]))
      return 'perhaps';
    return 'not';
  });
  if (job !== 'poison' && claims.some(killerOf))
    world.saw('attempt cut short by a job that kills its process');
  const name = `${subject} due ${time(due)}`;
  if (uses.slice(0, attempt - 1).filter((use) => use === 'surely').length > retries)
    return [`twice: ${name} had ${attempt} attempts`];
  // Its event or its schedule may have gone, or a newer run may have replaced it.
  const versions = world.application.oneOffs.get(run.stored ?? run.origin) ?? [];
  const mayBeWithdrawn =
    cancelled ||
    overlap === 'replace' ||
    isEdited(subject) ||
    world.application.schedules.get(run.stored ?? run.origin)?.some(({ when }) => !when) ||
    versions.some(({ when, landed }) => (run.origin ? !when : landed.order > claims[0]?.order));
  const isRobbed =
    !open &&
    outcome !== 'succeeded' &&
    claims.length > 0 &&
    uses.filter((use) => use !== 'not').length <= retries;
  return isRobbed && !mayBeWithdrawn
    ? [`retry denied: ${name} ended ${outcome} after ${attempt} attempts: ${run.error}`]
    : [];
}

/** A retry by id is of that very run, and is refused only if the run's schedule has been changed. */
function byHand(world: World, { failed, asked, sent, answered, answer, error, isTrigger }: Retry): string[] {
  const { subject, due, event, stored, kind } = failed;
  const name = `the retry of ${subject} due ${time(due)} at ${time(asked)}`;
  const versions = world.application.oneOffs.get(stored) ?? world.application.schedules.get(stored) ?? [];
  if (isTrigger) {
    const isChanged = versions.some(({ landed }) => landed.order > failed.opened.order);
    if (!answer || isChanged) return [];
    world.saw('failed one-off triggered');
    // Otherwise the failure would stand, and a later retry would do the work again.
    return answer.due === due
      ? []
      : [`unsettled: a trigger of ${subject} at ${time(asked)} left its failure as it was`];
  }
  if (error) {
    world.saw('retry refused');
    const isChanged = versions.some(
      ({ landed }) => landed.order > failed.opened.order && landed.order <= answered.order,
    );
    return isChanged || isEdited(subject) ? [] : [`unfinished: ${name} was refused: ${error}`];
  }
  if (!answer) return [`unfinished: ${name} never ended`];
  if (answer.event !== event || answer.due !== due) return [`wrong run: ${name} gave ${answer.event}`];
  const again = world.server.ledger.runs.filter(
    (run) =>
      run !== failed && run.subject === subject && run.due === due && !(run.closed?.order < sent.order),
  );
  if (kind === 'follower') world.saw('follower retried by its id');
  const isMade = (run: Run) => run.claims.length > 0 || run.cancelled || run.isTakenBack || hasExpired(run);
  const isChanged = isEdited(subject) || versions.some(({ landed }) => landed.order > sent.order);
  return again.some(isMade) || isChanged ? [] : [`unfinished: ${name} ran nothing: ${again.at(-1)?.error}`];
}
