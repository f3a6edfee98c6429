// A due time within a pause is skipped, and a one-off or a follower is held. That each has a record is for the other models to check.
import type { Pause } from '../world/application.js';
import { STEADY } from '../world/clock-file.js';
import { isScheduled, type Run } from '../world/ledger.js';
import type { World } from '../world/world.js';
import { type Notice, time } from './notice.js';

export function auditPauses(world: World, notice: Notice): string[] {
  const { pauses, oneOffs } = world.application;
  const runs = world.server.ledger.runs.filter(isScheduled);
  const followers = world.server.ledger.runs.filter(
    ({ kind, width }) => kind === 'follower' && width === undefined,
  );
  const within = pauses.flatMap((pause) => {
    const seen = notice.noticed(pause.landed);
    // A leader that took over after the pause landed has known of it from the start.
    const since = ({ opened }: Run) =>
      (opened.leaderSince > pause.landed ? pause.landed : seen) + notice.skew;
    return [...runs, ...followers]
      .filter(({ stored, opened }) => stored === pause.target || opened.job === pause.target)
      .flatMap((run) =>
        oneOffs.has(run.stored) || run.kind === 'follower'
          ? held(
              world,
              run,
              pause,
              since(run),
              pause.lifted - (pause.lifted === pause.until ? notice.skew : 0),
            )
          : skipped(world, run, since(run), pause.lifted - notice.skew),
      );
  });
  return [...within, ...runs.flatMap((run) => skippedAfterwards(run, pauses, notice))];
}

function skipped(world: World, run: Run, from: number, until: number): string[] {
  const { subject, due, last, outcome, claims } = run;
  // Of a stretch only the ends are known to be due times.
  const paused = [due, last].find((moment) => moment > from && moment < until);
  if (paused === undefined) return [];
  world.saw('due time in a pause');
  if (outcome === 'skipped' && claims.length === 0) return [];
  return [`not paused: ${subject} due ${time(paused)} is ${outcome}`];
}

/** One that was due before the pause may finish. A pause that ends by itself does so by the leader's clock. */
function held(
  world: World,
  { stored, subject, due, opened, claims }: Run,
  pause: Pause,
  from: number,
  until: number,
): string[] {
  if (stored === undefined) {
    if (!(opened.at > from && opened.at < pause.lifted)) return [];
    world.saw('follower due in a pause');
    return claims[0]?.at < until
      ? [`not paused: ${subject} due ${time(due)} was claimed at ${time(claims[0].at)}`]
      : [];
  }
  const set = world.application.oneOffs.get(stored).find(({ when }) => when?.at === due)?.landed.at;
  const comes = Math.max(due, set);
  if (!(comes > from && comes < pause.lifted && opened.at > from)) return [];
  world.saw('one-off due in a pause');
  const { job } = world.application.oneOffs
    .get(stored)
    .findLast(({ landed }) => landed.order < (claims[0]?.order ?? Infinity));
  return claims[0]?.at < until && [stored, job].includes(pause.target)
    ? [`not paused: ${stored} due ${time(due)} was claimed at ${time(claims[0].at)}`]
    : [];
}

/** A job that may overlap is skipped for nothing but a pause. */
function skippedAfterwards(run: Run, pauses: Pause[], { noticed, skew }: Notice): string[] {
  const { subject, last, outcome, opened } = run;
  if (outcome !== 'skipped' || run.cancelled || STEADY[subject]?.options.overlap !== 'allow') return [];
  const isPaused = pauses.some(
    ({ target, landed, lifted }) =>
      target === subject && landed <= opened.at && last <= noticed(lifted) + skew,
  );
  return isPaused ? [] : [`not resumed: ${subject} due ${time(last)} is skipped outside any pause`];
}
