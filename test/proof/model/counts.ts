// `cancel`, `status` and `history` give exact counts, however many runs wait and whatever for.
import { clientOf } from '../../../src/api/client.js';
import { Store } from '../../../src/store/store.js';
import { CLOCK, Session } from '../world/database.js';
import { isGoing, type Run } from '../world/ledger.js';
import type { Link } from '../world/link.js';
import type { World } from '../world/world.js';
import { time } from './notice.js';

export function auditCancels(world: World): string[] {
  const { runs } = world.server.ledger;
  const cancelled = runs.filter((run) => run.cancelled);
  if (cancelled.length > 0) world.saw('run cancelled');
  const findings = world.application.cancels.flatMap(({ target, meant, sent, answered, count }) => {
    const name = `the cancel of ${target} at ${time(sent.at)}`;
    const isWithin = ({ cancelled: { order } }: Run) => order > sent.order && order <= answered.order;
    const { length } = cancelled.filter(isWithin);
    const isPaused = world.application.pauses.some(
      (pause) => pause.target === target && pause.landed < sent.at && pause.lifted > answered.at,
    );
    if (isPaused && length > 0) world.saw('run cancelled in a pause');
    // A one-off may have been given another job meanwhile.
    const isLeft = (run: Run) =>
      !(run.cancelled?.order <= answered.order || run.closed?.order <= answered.order) &&
      !(
        world.application.oneOffs.get(run.stored)?.some(({ job }) => job !== run.job) || run.job === 'renamed'
      );
    return [
      ...(length === count ? [] : [`inexact: ${name} gave ${count}, and cancelled ${length}`]),
      ...meant
        .filter(isLeft)
        .map(({ subject, due }) => `inexact: ${name} left out ${subject} due ${time(due)}`),
    ];
  });
  const revived = cancelled.filter(({ claims, cancelled }) =>
    claims.some(({ order }) => order > cancelled.order),
  );
  const hasLostError = ({ claims, error }: Run) => {
    const { end } = claims.at(-1) ?? {};
    return end?.outcome === 'failed' && error !== end.error;
  };
  return [
    ...findings,
    ...cancelled
      .filter(hasLostError)
      .map(({ subject, due }) => `hidden: ${subject} due ${time(due)} lost its error when it was cancelled`),
    ...revived.map(({ subject, due }) => `not cancelled: ${subject} due ${time(due)} was claimed again`),
  ];
}

/** Asks a client that is answered at once, while the world stands still. */
export function auditCounts(world: World): void {
  const { server, timeline, chance, findings } = world;
  const link = { ask: async (work) => work() } as Link;
  const client = clientOf(new Store(new Session(server, link)), CLOCK);
  const runs = server.ledger.inStore;
  const open = runs.filter((run) => run.open && run.subject !== 'edited');
  const { job, stored } = chance.pick(open) ?? { job: 'pulse' };
  const compare = (what: string, given: number, known: Run[]) =>
    given === known.length ||
    findings.push(`inexact: at ${time(timeline.now)}, ${what} had ${given} of ${known.length}`);
  const ask = async () => {
    const listed = async (filter) => (await client.history({ ...filter, limit: 100_000 })).length;
    compare('the history', await listed({}), runs);
    compare(
      `the history of ${job}`,
      await listed({ job }),
      runs.filter((run) => run.job === job),
    );
    if (stored)
      compare(
        `the history of ${stored}`,
        await listed({ schedule: stored }),
        runs.filter((run) => run.stored === stored),
      );

    const { clock, processes, waits = [] } = await client.status();
    const leads =
      clock.running && processes.some(({ host, pid }) => host === clock.host && pid === clock.pid);
    // What a run waits for is not known until a leader has looked at it.
    const isWaiting = (run: Run) => run.job === job && !isGoing(run) && (run.isOffered || run.lane !== '!');
    const counted = waits.reduce((sum, wait) => sum + (wait.job === job ? wait.runs : 0), 0);
    if (leads) compare(`the status's waits of ${job}`, counted, open.filter(isWaiting));
    if (counted > world.plan.page) world.saw('more counted as waiting than a page');
  };
  timeline.hold(ask().catch((error) => findings.push(`error: the application met ${error.stack}`)));
}
