// All that can befall a world. A fault calls `struck` when it happens, which for some is at a later message.
import { edit } from './world/clock-file.js';
import type { Member } from './world/member.js';
import type { World } from './world/world.js';

export const SHORT_STEP = 3000;
const LONG_STEP = 600_000;

type Fault = (world: World, victim: Member, struck: () => void) => void;

/** Happens now or, as often, between one of the victim's writes and its answer. */
const aimed =
  (harm: (world: World, victim: Member) => void): Fault =>
  (world, victim, struck) => {
    if (world.chance.odds(0.5)) {
      victim.link.fates.push({ onlyWrites: true, struck, between: () => harm(world, victim) });
    } else {
      struck();
      harm(world, victim);
    }
  };

const atOnce =
  (harm: (world: World, victim: Member) => void): Fault =>
  (world, victim, struck) => {
    struck();
    harm(world, victim);
  };

const onRequest =
  (fate: (world: World) => object): Fault =>
  (world, victim, struck) =>
    victim.link.fates.push({ ...fate(world), onlyWrites: world.chance.odds(0.7), struck });

const onMessage =
  (delays: (world: World) => number[]): Fault =>
  (world, _victim, struck) =>
    world.broker.fates.push({ delays: delays(world), struck });

/** From a moment to a few leases. */
const spell = ({ chance, plan }: World) => chance.span(50, 3 * plan.lease);
const spellsEnd = (world: World) => world.timeline.now + spell(world);

/** Starts a process with the present version beside the old one, and then stops that. */
function replace(world: World, machine): void {
  const old = machine.member;
  if (world.timeline.now < machine.offUntil) return;
  world.launch(machine);
  world.timeline.after(world.chance.span(10, 1000), () => old.stop());
}

/** Machines take the version one by one, so that old and new files run side by side. */
export function deploy(world: World, version): void {
  world.versions.push(version);
  for (const machine of world.machines) {
    world.timeline.after(world.chance.span(1, 2000), () => {
      if (machine.member.version !== world.versions.at(-1)) replace(world, machine);
    });
  }
}

/** Each fault, with how often it comes. */
export const FAULTS: Record<string, [weight: number, Fault]> = {
  crash: [4, aimed((_world, victim) => victim.kill())],
  stop: [2, aimed((_world, victim) => victim.stop())],
  handover: [3, atOnce((world, victim) => replace(world, victim.machine))],
  freeze: [5, aimed((world, victim) => victim.thread.freeze(spell(world)))],
  'blocked thread': [3, (world, _victim, struck) => world.blocks.push({ ms: spell(world), struck })],
  'lost request': [2, onRequest(() => ({ there: Infinity }))],
  'lost reply': [3, onRequest(() => ({ back: Infinity }))],
  'late request': [4, onRequest(({ chance }) => ({ there: chance.span(100, 12_000) }))],
  'late reply': [4, onRequest(({ chance }) => ({ back: chance.span(50, 5000) }))],
  'cut off': [2, aimed((world, { link }) => Object.assign(link, { cutUntil: spellsEnd(world) }))],
  'dropped connection': [
    2,
    aimed((world, { session }) => Object.assign(session, { droppedUntil: world.timeline.now + 400 })),
  ],
  'database outage': [3, aimed((world) => Object.assign(world.server, { downUntil: spellsEnd(world) }))],
  'receiver outage': [1, atOnce((world) => Object.assign(world.receiver, { downUntil: spellsEnd(world) }))],
  blackout: [
    0.3,
    atOnce((world) => {
      const offUntil = world.timeline.now + world.chance.span(2000, 3_600_000);
      for (const machine of world.machines) machine.offUntil = offUntil;
      for (const member of world.living) member.kill();
    }),
  ],
  'clock step': [
    3,
    atOnce((world, { machine }) => world.step(machine, world.chance.between(-SHORT_STEP, SHORT_STEP))),
  ],
  'long clock step': [
    0.3,
    atOnce((world, { machine }) => {
      world.step(machine, LONG_STEP);
      world.timeline.after(spell(world), () => world.step(machine, 0));
    }),
  ],
  edit: [2, atOnce((world) => deploy(world, edit(world.versions.at(-1), world.chance)))],
  rollback: [
    1,
    (world, _victim, struck) => world.versions.length > 1 && atOnce(rollBack)(world, _victim, struck),
  ],
};

function rollBack(world: World): void {
  deploy(world, world.versions.at(-2));
}

export const BROKER_FAULTS: typeof FAULTS = {
  'lost message': [2, onMessage(() => [])],
  'late message': [2, onMessage(({ chance }) => [chance.span(100, 10_000)])],
  'repeated message': [4, onMessage(({ chance }) => [1, chance.span(1, 5000)])],
  'flushed broker': [1, atOnce(({ broker }) => broker.waiting.splice(0))],
  'broker outage': [1, atOnce((world) => Object.assign(world.broker, { downUntil: spellsEnd(world) }))],
};
