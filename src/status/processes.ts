import type { OpenCount } from '../store/queries.js';
import type { Wait } from '../store/register.js';
import type { Store } from '../store/store.js';

/** A process that has a part in a clock. */
export interface ProcessStatus {
  /** `draining` has been told to stop, and is finishing its runs. `command` is a `once`, `trigger`, `backfill` or `retry`. */
  role: 'leader' | 'standby' | 'worker' | 'draining' | 'command';
  host: string;
  pid: number;
  /** How many attempts it has going. */
  running: number;
  /** For a worker: the queue that it takes from. */
  queue?: string;
}

export interface Processes {
  processes: ProcessStatus[];
  /** How many runs are waiting for a worker to take them. */
  waiting: number;
  /** What runs are waiting for, by job. It is there while any are, and a clock leads. */
  waits?: Wait[];
}

/** Of a job's runs that are deferred, no more are counted. */
export const MOST_DEFERRED = 100_000;

const ORDER = ['leader', 'standby', 'draining', 'command', 'worker'];

export async function processesOf(store: Store, open?: OpenCount[]): Promise<Processes> {
  const [holder, living] = [await store.holder(), await store.register.living()];
  const going = new Map<string | undefined, number>();
  let waiting = 0;
  for (const { state, process, runs } of open ?? (await store.queries.openCounts())) {
    if (state === 'offered') waiting += runs;
    else if (state === 'running') going.set(process, (going.get(process) ?? 0) + runs);
  }
  const processes = living.map(({ id, role, host, pid, stopping, queue }): ProcessStatus => {
    const leads = holder?.host === host && holder.pid === pid;
    const part = role === 'clock' ? (leads ? 'leader' : 'standby') : role === 'worker' ? role : 'command';
    return {
      role: stopping ? 'draining' : part,
      host,
      pid,
      running: going.get(id) ?? 0,
      ...(queue !== undefined && { queue }),
    };
  });
  const leader = living.find(({ host, pid, waits }) => waits && holder?.host === host && holder.pid === pid);
  const waits = leader?.waits?.length ? await withDeferred(leader.waits, store) : [];
  return {
    processes: processes.sort((a, b) => ORDER.indexOf(a.role) - ORDER.indexOf(b.role) || a.pid - b.pid),
    waiting,
    ...(waits.length > 0 && { waits }),
  };
}

/** Whether any process could have a run going. */
export async function isAnyoneThere(store: Store): Promise<boolean> {
  return Boolean(await store.holder()) || (await store.register.living()).length > 0;
}

/** A job's deferred runs wait behind those that the leader has in hand. */
export async function withDeferred(inHand: Wait[], store: Store): Promise<Wait[]> {
  const waits = inHand.map((wait) => ({ ...wait }));
  for (const [job, runs] of waits.length > 0 ? await store.dueIndex.deferredJobs(MOST_DEFERRED) : []) {
    const wait = waits.find(
      (each) => each.job === job && ['concurrency', 'rate', 'worker'].includes(each.for),
    );
    if (wait) wait.runs += runs;
  }
  return waits;
}
