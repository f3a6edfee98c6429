// Each query that a store makes, as work whose plans a test can ask for.
import { vi } from 'vitest';
import { eventId } from '../../src/store/ids.js';
import { AlertStore } from '../../src/store/runs/alert-store.js';
import { placeBefore } from '../../src/store/runs/waiting.js';
import {
  A,
  B,
  event,
  failed,
  join,
  offered,
  onRecord,
  pending,
  run,
  running,
  schedule,
} from './contract/parts.js';

const C = eventId('c', '');
const versioned = { stored: 's1', version: 1 };
const list = (query) => (led) => led.list({ limit: 9, ...query });

/** Gives the store something of each kind, so that no query is left out for want of rows. */
export async function fill({ store, commit }) {
  await store.schedules.put(['s1', 's2', 's3'].map((id) => schedule(id)));
  await commit({
    events: [event(A), event(B, { stored: 's1' })],
    runs: [
      ...[run(A, 1000), run(A, 2000), run(A, 2500), failed(A, 3000, { parts: 1 }), running(A, 4000)],
      ...[pending(A, 5000, { lock: 'k' }), run(C, 1000, { stored: 's3', kind: 'one-off' })],
    ],
  });
}

export const WORK = {
  pruning: ({ step }) => step({ since: 2200, runs: 1, now: 100_000 }, 1),
  'unalerted runs': ({ lease }) => new AlertStore(lease).unalerted(9),
  successes: ({ lease }) => new AlertStore(lease).successes([[A, 5]]),
  'runs that are going': ({ store }) => store.runs.going(),
  'open counts': ({ store }) => store.runs.openCounts(),
  'failing jobs': ({ store }) => store.runs.failingJobs(9),
  'latest runs': ({ store }) => store.history.recent([A], 1),
  'latest runs of one-offs': ({ store }) => store.history.recentOfOneOffs(['s3'], 1),
  history: list({}),
  'history since': list({ since: 5 }),
  'a job': list({ job: 'a' }),
  "a later page of a job's failures": list({ job: 'a', state: 'failed', before: { due: 5, event: A } }),
  'an event': list({ event: A }),
  'a stored schedule': list({ stored: 's1' }),
  failures: list({ failed: true }),
  parts: ({ store }) =>
    Promise.all([store.runs.partsOf([run(A, 3000)]), store.runs.failedParts(run(A, 3000))]),
  'jobs that wait': ({ store }) => store.waiting.jobs(),
  lanes: ({ store }) => store.waiting.lanes('a', '', '~', 9, 6),
  'a lane': ({ store }) =>
    store.waiting.read([{ job: 'a', lane: '!', from: placeBefore(0), limit: 9, until: 5 }]),
  deadlines: ({ store }) => store.waiting.byDeadline(placeBefore(0), 5, 9),
  locks: ({ store }) => store.waiting.ofLocks(['k', 'l']),
  "schedules' runs": ({ store }) => store.runs.ofSchedules([['s1', 0, 9]]),
  'taking in schedules': ({ store }) => store.schedules.take(['s1', 's2']),
  'a schedule by its id': ({ store }) => store.schedules.list({ id: 's1' }),
  "a page of a job's schedules": ({ store }) => store.schedules.list({ job: 'a', after: 's1', limit: 9 }),
  'due events': ({ store }) => store.events.due({ next: 5, event: '' }, 9, 9),
  'removed events': async ({ store, commit }) => {
    await commit({ removed: [event(A)] });
    await store.events.removed([A, B]);
  },
  'whether the jobs are known': ({ store }) => store.events.hasAnyJob(['a', 'c']),
  'a few schedules': list({ among: ['s1', 's2'] }),
  'alerts that have been sent': ({ lease }) =>
    new AlertStore(lease).write([failed(A, 3000), failed(B, 1)], new Map()),
  notices: async ({ store }) => {
    await store.notices.poll('1:5:2,3');
    await store.notices.oldest('runs', 'a');
  },
  'a round': ({ commit }) =>
    commit({
      outcomes: [run(A, 4000), run(B, 4000), failed(A, 4001), failed(B, 4002)],
      runs: [
        ...[running(B, 7000, versioned), running(B, 7001, { ...versioned, stored: 's2' })],
        ...[running(A, 5000, versioned), offered(B, 5001), pending(A, 5002), failed(A, 5003)].map(onRecord),
      ],
      recalls: [A, B].map((id) => ({ event: id, due: 1, stops: true })),
      advanced: [event(A), event(B)],
      removed: [event(C), event(C, { kind: 'once', stored: 's3' })],
      done: [1, 2].map((id) => ({ topic: 'runs', id, stamp: 0 })),
    }),
  "a worker's claim": async ({ store }) => {
    const worker = await join(store);
    await worker.claim([running(A, 1, versioned), running(B, 2, versioned)], 'w:1', 'w', 5);
    await worker.going();
  },
  'cancelling a job': ({ store }) => store.runs.cancel({ job: 'a' }),
  'cancelling a schedule': ({ store }) => store.runs.cancel({ stored: 's1' }),
  'cancelling a run': ({ store }) => store.runs.cancel({ event: A, due: 5000 }),
  'a retry that is taken back': async ({ store: { runs } }) => {
    const asked = pending(A, 3000, { asked: 9, width: 1, replaces: failed(A, 3000, { parts: 1 }) });
    await runs.ask([asked]);
    await runs.countAsked(9);
    await runs.unbegun(9);
    await runs.takeBack([asked]);
  },
  'removing a schedule': ({ store }) => store.schedules.remove({ id: 's2' }, 5),
  "removing a job's schedules": ({ store }) => store.schedules.remove({ job: 'a', prefix: 's2' }, 5),
};

/** The statements that `work` sends to the store. */
export async function statementsOf(led, work) {
  const spies = ['read', 'write'].map((method) => vi.spyOn(led.store.db, method));
  await work(led);
  const statements = spies
    .flatMap(({ mock }) => mock.calls.flatMap(([some]) => some))
    .filter((statement) => statement !== led.store.db.wake);
  for (const spy of spies) spy.mockRestore();
  return statements;
}
