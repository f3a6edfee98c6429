import type { Board, List } from './data.js';
import { type Child, h } from './dom.js';
import { counted } from './format.js';

const ROLES = {
  leader: 'Leader',
  standby: 'Standby',
  worker: 'Worker',
  draining: 'Stopping',
  command: 'Command',
};

/** Lists the clock's processes. `clock` is the process that serves this page. */
export function processList({ processes, others }: List['cluster'], clock: Board['clock']): Child {
  const items = processes.map(({ role, host, pid, running, queue }) =>
    h(
      'li',
      {},
      h('strong', {}, ROLES[role]),
      h(
        'span',
        {},
        `pid ${pid} on ${host}`,
        queue && h('span', { class: 'tag' }, `queue ${queue}`),
        host === clock.host && pid === clock.pid && h('span', { class: 'tag' }, 'serves this page'),
      ),
      h(
        'span',
        { class: running > 0 ? undefined : 'faint' },
        running > 0 ? `${counted(running, 'run')} going` : 'Idle',
      ),
    ),
  );
  return [...items, others > 0 && h('li', { class: 'faint' }, `and ${others.toLocaleString()} more`)];
}
