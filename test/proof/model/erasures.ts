// Once a leader has heard of an erasure, nothing of that schedule runs again, and no row of it is left, whatever a process had in memory.
import type { World } from '../world/world.js';
import { noticeOf, time } from './notice.js';

const TRACES = {
  schedules: 'id',
  events: 'stored',
  runs: 'coalesce(stored, origin)',
};

export function auditErasures(world: World): string[] {
  const { application, server } = world;
  const { noticed } = noticeOf(world);
  return [...application.erasures].flatMap(([id, landed]) => {
    const runs = server.ledger.runs.filter(({ stored, origin }) => (stored ?? origin) === id);
    if (runs.some(({ kind, open }) => kind === 'part' && open))
      world.saw('schedule erased while it had parts');
    const left = Object.entries(TRACES).filter(
      ([table, column]) => server.select(`SELECT 1 FROM ${table} WHERE ${column} = ?`, id).length > 0,
    );
    // A leader that has yet to hear of it may still start a follower. That is why `client.erase` waits for the leader.
    const late = world.starts.filter(
      ({ run, claim }) => runs.includes(run) && claim?.at > noticed(landed.at),
    );
    return [
      ...left.map(([table]) => `not erased: ${id}, erased at ${time(landed.at)}, has a row in ${table}`),
      ...late.map(({ subject, at }) => `ran after its erasure: ${subject} of ${id} began at ${time(at)}`),
    ];
  });
}
