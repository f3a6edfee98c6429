// The life of one world: a calm start, a storm of faults, a calm end, and the audit.
import { hash } from 'node:crypto';
import { setImmediate as turn } from 'node:timers/promises';
import { ACTS, flood, watchOneOffs } from './acts.js';
import { audit } from './audit.js';
import { BROKER_FAULTS, deploy, FAULTS, SHORT_STEP } from './faults.js';
import { auditErasures } from './model/erasures.js';
import { watchWaiting } from './model/waiting.js';
import { ERASING, PART_ACTS } from './part-acts.js';
import { lendTime } from './world/application.js';
import { type Plan, World } from './world/world.js';

/** Makes a small world that is likely to show one kind of fault. */
export interface Focus extends Partial<Plan> {
  /** Its only faults and acts. */
  only: string[];
}

const PLAIN: Partial<Plan> = {
  beat: 1000,
  lease: 2000,
  clocks: 2,
  workers: 0,
  concurrency: undefined,
  page: 2,
  lot: 2,
  hasLimits: false,
  hasFlood: false,
  keep: 1000,
  jobs: ['pulse'],
};

export async function simulate(seed: number, print?: (line: string) => void, focus?: Focus) {
  const world = new World(seed, print, focus && { ...PLAIN, ...focus });
  const giveBack = lendTime(world.timeline);
  try {
    return await live(world, focus);
  } finally {
    giveBack();
  }
}

async function live(world: World, focus?: Focus) {
  const { timeline } = world;
  watchOneOffs(world);
  watchWaiting(world);
  const began = timeline.now;
  await timeline.pass(1000);
  const from = timeline.now;
  const faults = await storm(world, focus?.only);
  // A world that is broken on purpose may never catch up.
  const until = await calm(world, focus ? 120_000 : 3_600_000);
  const broken = world.application.erasures.size > 0 ? auditErasures(world) : audit(world, from, until);
  const findings = [...world.findings, ...broken];

  const story = world.starts.map(({ member, event, due, attempt, at }) => [
    member.name,
    event,
    due,
    attempt,
    at,
  ]);
  // Lets the real event loop report a rejection that nothing handled, while it is clear whose it is.
  await turn();
  return {
    faults,
    seen: world.seen,
    findings,
    starts: story.length,
    alerts: world.receiver.alerts.length,
    lasted: timeline.now - began,
    /** The same whenever the seed is. */
    digest: hash('sha256', JSON.stringify([story, world.receiver.alerts.map(({ id }) => id)])),
  };
}

/** Each world has only some kinds of fault, since one kind can hide what another would show. */
async function storm(world: World, only?: string[]): Promise<Record<string, number>> {
  const { chance, timeline, plan } = world;
  const acts = { ...ACTS, ...(plan.hasParts && PART_ACTS), ...(only && ERASING) };
  const all = Object.entries({ ...FAULTS, ...acts, ...(plan.workers > 0 && BROKER_FAULTS) });
  const kinds = all.filter(
    ([kind]) =>
      only?.includes(kind) ??
      (kind === 'one-off' || kind in PART_ACTS || chance.odds(kind.includes('step') ? 0.3 : 0.6)),
  );
  const total = kinds.reduce((sum, [, [weight]]) => sum + weight, 0);
  const [count, longestPause] =
    plan.beat > 1000 ? [40, 120_000] : [only ? 80 : 200, chance.pick([1000, 3000, 6000])];
  const tally = {};
  for (let left = count; left > 0; left--) {
    await timeline.pass(chance.span(5, longestPause));
    // The application goes on for a while in a blackout.
    if (world.living.length === 0 && chance.odds(0.2))
      await timeline.pass(Math.max(0, world.machines[0].offUntil - timeline.now));
    if (plan.hasFlood && left === count / 2) flood(world);
    let draw = chance.unit() * total;
    const [kind, [, fault]] = kinds.find(([, [weight]]) => {
      draw -= weight;
      return draw < 0;
    });
    const victim = (chance.odds(0.5) && world.leader) || chance.pick(world.living);
    const struck = (whom = victim) => {
      tally[kind] = (tally[kind] ?? 0) + 1;
      world.trace(kind in acts ? `ACT ${kind}` : `FAULT ${kind} (${whom?.name})`);
    };
    if (kind in acts) {
      struck();
      fault(world);
    } else if (victim) fault(world, victim, struck);
  }
  return tally;
}

/**
 * Ends the faults, waits for the world to catch up, and stops it. Gives the time up to which all must be in order.
 * `patience` is how long it may take over each step.
 */
async function calm(world: World, patience: number): Promise<number> {
  const { timeline, server, plan, application, requests } = world;
  world.trace('CALM');
  world.isCalm = true;
  world.ambushes.length = 0;
  for (const fates of [world.blocks, world.broker.fates, ...world.members.map(({ link }) => link.fates)])
    fates.length = 0;
  await timeline.pass(Math.max(0, world.machines[0].offUntil - timeline.now));
  for (const machine of world.machines) if (machine.offset !== 0) world.step(machine, 0);
  const last = world.versions.at(-1);
  deploy(world, last.hasNovel ? last : { ...last, hasNovel: true });
  const isTrue = (sql, ...values) => server.select(sql, ...values).length > 0;
  const waitFor = async (condition: () => boolean) => {
    const deadline = timeline.now + patience;
    while (!condition() && timeline.now < deadline) await timeline.pass(plan.beat / 2);
  };
  await waitFor(() => application.isIdle);
  for (const { target } of application.pauses) application.resume(target);
  await waitFor(() => application.isIdle && requests.isIdle);
  const isRead = () => !isTrue("SELECT 1 FROM notices WHERE topic IN ('schedules', 'later', 'pauses')");
  await waitFor(isRead);
  if (!isRead()) world.findings.push('hung: some schedules were never read');
  const until = timeline.now + SHORT_STEP;
  const pulses = () =>
    world.starts.filter(({ job, at, due }) => job === 'pulse' && at > until && due > until);
  const owed = `SELECT 1 FROM events WHERE removed = 0 AND next <= ?
    UNION ALL SELECT 1 FROM runs WHERE state IN ('pending', 'offered', 'running', 'stopping') AND due <= ?`;
  // The followers of what has ended are made a little later.
  const isOwed = () =>
    isTrue(owed, until, until) || isTrue("SELECT 1 FROM notices WHERE job IN ('remind', 'split', 'piece')");
  await waitFor(() => pulses().length > 2 && !isOwed());
  await waitFor(() => !isTrue("SELECT 1 FROM alerts WHERE id LIKE 'letter %'"));

  // A clock that has sent many alerts holds back the rest for minutes, or until it stops. So they all stop,
  // and one more delivers whatever the last of them could not.
  const stopAll = async () => {
    for (const machine of world.machines) machine.offUntil = Infinity;
    for (const member of world.living) member.stop();
    await waitFor(() => world.living.length === 0);
  };
  await stopAll();
  world.launch(world.machines[0]);
  await waitFor(() => world.leader !== undefined);
  await timeline.pass(500);
  await stopAll();
  for (const { name } of world.living) world.findings.push(`hung: ${name} did not stop`);
  return until;
}
