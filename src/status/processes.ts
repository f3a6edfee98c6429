import type { ProcessRecord, Wait } from '../store/register.js';
import { LANES, LINE_LENGTH } from '../store/runs/run.js';
import type { OpenCount } from '../store/runs/runs.js';
import type { Store } from '../store/store.js';

/** One of a clock's processes. */
export interface ProcessStatus {
  /** `draining` is a process finishing its runs. `command` is `once`, `trigger`, `backfill` or `retry`. */
  role: 'leader' | 'standby' | 'worker' | 'draining' | 'command';
  host: string;
  pid: number;
  /** How many attempts the process is running. */
  running: number;
  /** For a worker: the queue that it takes from. */
  queue?: string;
}

export interface Processes {
  processes: ProcessStatus[];
  /** How many runs are waiting for a worker to take them. */
  waiting: number;
  /** What runs are waiting for, by job. Present only while runs are waiting and a clock leads. */
  waits?: Wait[];
}

const ORDER = ['leader', 'standby', 'draining', 'command', 'worker'];

export async function processesOf(store: Store, open?: OpenCount[]): Promise<Processes> {
  const [holder, living] = [await store.holder(), await store.register.living()];
  const going = new Map<string | undefined, number>();
  const counts = open ?? (await store.runs.openCounts());
  for (const { state, where, runs } of counts)
    if (state === 'running') going.set(where, (going.get(where) ?? 0) + runs);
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
  const lines = linesOf(holder, living);
  const waits = lines ? waitsAmong(counts, lines) : [];
  return {
    processes: processes.sort((a, b) => ORDER.indexOf(a.role) - ORDER.indexOf(b.role) || a.pid - b.pid),
    waiting: forWorkers(counts, lines).reduce((sum, { runs }) => sum + runs, 0),
    ...(waits.length > 0 && { waits }),
  };
}

/** Whether any process could have a run going. */
export async function isAnyoneThere(store: Store): Promise<boolean> {
  return Boolean(await store.holder()) || (await store.register.living()).length > 0;
}

type Lines = NonNullable<ProcessRecord['waits']>;

/** The waiting lines that the leader has published, or undefined if none of these processes leads. */
export function linesOf(
  holder: Pick<ProcessRecord, 'host' | 'pid'> | undefined,
  living: ProcessRecord[],
): Lines | undefined {
  const leader = living.find(({ host, pid }) => holder?.host === host && holder.pid === pid);
  return leader && (leader.waits ?? []);
}

/** The runs that wait for a worker: those offered to workers, and those in line to be offered. */
export function forWorkers(open: OpenCount[], lines: Lines = []): OpenCount[] {
  return open.filter(
    ({ job, state, where }) =>
      state === 'offered' || (state === 'waiting' && waitOf(job, where, lines)?.for === 'worker'),
  );
}

/** What a pending run waits for, by the leader's `lines`. Undefined if no leader has seen the run yet. */
export function waitOf(job: string, lane = LANES.new, lines: Lines): Pick<Wait, 'for' | 'group'> | undefined {
  if (lane.length === 1)
    return lane === LANES.new ? undefined : { for: lane === LANES.timed ? 'retry' : 'overlap' };
  return (
    lines.find((each) => each.job === job && each.line === lane.slice(0, LINE_LENGTH)) ?? {
      for: 'concurrency',
    }
  );
}

export function waitsAmong(open: OpenCount[], lines: Lines): Wait[] {
  const waits = new Map<string, Wait>();
  for (const { job, state, where, runs } of open) {
    const wait =
      state === 'waiting'
        ? waitOf(job, where, lines)
        : state === 'offered' && { for: 'worker' as const, group: undefined };
    if (!wait) continue;
    const key = JSON.stringify([job, wait.for, wait.group]);
    const sum = runs + (waits.get(key)?.runs ?? 0);
    waits.set(key, { job, for: wait.for, ...(wait.group !== undefined && { group: wait.group }), runs: sum });
  }
  return [...waits.values()];
}
