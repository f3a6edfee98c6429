// Each success of a job that is followed has one run of its follower, with its args. Each other run has one that is skipped.
import { FOLLOWED } from '../world/clock-file.js';
import type { Run } from '../world/ledger.js';
import type { World } from '../world/world.js';
import { groupBy, type Notice, time } from './notice.js';

const keyOf = ({ stored, origin, due }: Run) => `${stored ?? origin} ${due}`;

export function auditFollowers(world: World, notice: Notice, until: number): string[] {
  const { runs } = world.server.ledger;
  const startsOf = groupBy(world.starts, ({ run }) => run);
  return Object.entries(FOLLOWED).flatMap(([job, first]) => {
    const [firsts, all] = [first, job].map((name) =>
      runs.filter((run) => run.job === name && !run.isTakenBack),
    );
    const [firstsOf, allOf] = [firsts, all].map((some) => groupBy(some, keyOf));
    return [...new Map([...firsts, ...all].map((run) => [keyOf(run), run]))].flatMap(
      ([key, { stored, origin, due }]) => {
        const name = `${stored ?? origin ?? first} due ${time(due)}`;
        const successes = firstsOf(key).filter(({ outcome }) => outcome === 'succeeded');
        const versions = successes.map((run) => startsOf(run).at(-1)?.args?.version);
        const stale = allOf(key)
          .flatMap(startsOf)
          .filter(({ args }) => !versions.includes(args?.version));
        // The others are retries of the follower itself.
        const followers = allOf(key).filter(({ width }) => width === undefined);
        const begun = followers.filter(({ claims }) => claims.length > 0).length;
        if (begun > 0) world.saw('follower run');
        if (begun > successes.length)
          return `follower doubled: ${begun} runs follow ${successes.length} successes of ${name}`;
        if (stale.length > 0)
          return `stale: the follower of ${name} had the args of version ${stale[0].args?.version}`;
        return [
          ...lost(name, firstsOf(key), followers, until, notice),
          ...allOf(key).flatMap((run) => outlived(world, run, notice)),
        ];
      },
    );
  });
}

function lost(name: string, firsts: Run[], followers: Run[], until: number, { noticed }: Notice): string[] {
  const last = firsts.at(-1);
  // A retry may end just before the world does.
  if (last?.due > until || firsts.some(({ closed }) => !(closed?.at <= until))) return [];
  // A backfill may set a success aside before it has been followed, and so stands for both.
  const isDue = last?.outcome === 'succeeded';
  const isMade = ({ claims, cancelled, open }: Run) => claims.length > 0 || cancelled || open;
  if (isDue ? !followers.some(isMade) : followers.length === 0 && last?.stored === undefined)
    return [
      `follower lost: ${name} has ${followers.map(({ outcome, error }) => `${outcome}: ${error}`).join() || 'none'}`,
    ];
  return isDue && followers[0].opened.at > noticed(noticed(last.closed.at))
    ? [`unlisted: the follower of ${name} had no run until ${time(followers[0].opened.at)}`]
    : [];
}

/** One that was waiting to retry when its one-off was removed gets no further attempt, once a leader has seen that. */
function outlived(world: World, { origin, subject, due, claims }: Run, { noticed }: Notice): string[] {
  const versions = world.application.oneOffs.get(origin) ?? [];
  return versions.flatMap(({ when, landed }, index) => {
    const waiting = claims.findLastIndex(({ end }) => end?.order < landed.order);
    if (when || waiting < 0 || claims[waiting].end.outcome === 'succeeded') return [];
    const next = claims[waiting + 1];
    if (next?.at <= noticed(landed.at) || versions[index + 1]?.landed.at <= noticed(landed.at)) return [];
    if (claims[waiting].attempt === 1) world.saw('one-off removed while its follower waits to retry');
    return next ? `not removed: ${subject} due ${time(due)} was claimed again at ${time(next.at)}` : [];
  });
}
