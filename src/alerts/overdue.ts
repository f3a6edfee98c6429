// Finds the open runs that need an alert: runs that take too long, and runs that nothing will start.

import type { Leader } from '../clock/leader/leader.js';
import { waitsIn } from '../clock/leader/waits.js';
import { queueOf, servedOf } from '../clock/remote/dispatcher.js';
import type { ClockProcess } from '../clock/roles.js';
import { DEFAULT_QUEUE } from '../run/execution/broker.js';
import type { LiveRun } from '../run/live-run.js';
import { WAITS } from '../status/control-words.js';
import { waitOf } from '../status/processes.js';
import type { Wait } from '../store/register.js';
import { keyOf, RUNS, type RunRecord } from '../store/runs/run.js';
import { iso, MINUTE, NEVER, roughly } from '../time/units.js';
import { messageOf } from '../util/errors.js';
import { quote, redact } from '../util/text.js';

/** How long runs may wait for a worker, or for a clock that has their job. */
const PATIENCE = MINUTE;
const MOST_REMEMBERED = 10_000;
const LEAST_SLOW = 15 * MINUTE;
const TIMES_USUAL = 10;
const RUNS_SAMPLED = 20;

export class Overdue {
  readonly #told = new Set<string>();
  /** By job: since when its runs have been waiting for something that can take them. */
  #unserved = new Map<string, number>();
  readonly #usual = new WeakMap<LiveRun, number | undefined>();

  constructor(readonly clock: ClockProcess) {}

  /** The overdue runs. Each run is returned once, with an `error` that says what is wrong. */
  async find(): Promise<RunRecord[]> {
    const { election, time, runner } = this.clock;
    const { leader } = election;
    if (!leader?.isActive) return [];
    const { admission, remote } = leader.parts;
    const now = time.now();
    const offered = [...remote.runs].filter(({ state }) => state === 'offered');
    const behind = [
      ...offered,
      ...admission.limiter.firstsBehind('worker'),
      ...admission.limiter.firstsBehind('job'),
    ];
    // A job's first waiting run represents all of that job's waiting runs.
    const firsts = new Map(behind.reverse().map((run) => [run.job, run]));
    this.#unserved = new Map(Array.from(firsts.keys(), (job) => [job, this.#unserved.get(job) ?? now]));
    const late = await this.#stillWaiting([...admission.overdue.values()]);
    admission.overdue.clear();
    const lines = waitsIn(admission);
    const found: RunRecord[] = [];
    if (this.#told.size > MOST_REMEMBERED) this.#told.clear();
    for (const run of [...firsts.values(), ...runner.attempts.keys(), ...remote.runs, ...late]) {
      const key = `${keyOf(run)} ${run.asked}`;
      if (this.#told.has(key)) continue;
      const isUnserved =
        firsts.get(run.job) === run && now - (this.#unserved.get(run.job) ?? now) >= PATIENCE;
      const wait =
        run.state === 'offered'
          ? { for: 'worker' as const }
          : run.state === 'pending'
            ? waitOf(run.job, run.lane, lines)
            : undefined;
      const error =
        (isUnserved && this.#whyUnserved(run, leader)) ||
        this.#whyLate(run, wait, now) ||
        (now - (run.started ?? now) >= LEAST_SLOW && (await this.#whySlow(run, now)));
      if (!error) continue;
      this.#told.add(key);
      found.push({ ...RUNS.copy(run), error, cause: 'overdue' });
    }
    return found;
  }

  async #stillWaiting(runs: LiveRun[]): Promise<LiveRun[]> {
    const rows = await this.clock.store.runs.find(runs);
    const pending = new Set(rows.filter(({ state }) => state === 'pending').map(keyOf));
    return runs.filter((run) => pending.has(keyOf(run)));
  }

  /** Why nothing can take the run, or undefined if the workers are only busy. */
  #whyUnserved(run: LiveRun, { parts: { remote } }: Leader): string | undefined {
    const { peers, dispatcher } = remote.parts;
    if (!dispatcher)
      return `Its runs have waited a minute, since the clock file has no job ${quote(run.job)}. Add it with job() and restart the clock, or remove its schedules.`;
    const queue = queueOf(run);
    if (dispatcher.failure !== undefined)
      return `Its runs have waited a minute for the broker, which cannot be used: ${redact(messageOf(dispatcher.failure))}`;
    if (peers.capacity(servedOf(run)) > 0) return undefined;
    const command = `clockwork work${queue === DEFAULT_QUEUE ? '' : ` --queue ${queue}`}`;
    return `Its runs have waited a minute, and the queue ${quote(queue)} has no worker with this job. Start one: ${command}`;
  }

  #whyLate(
    { source, due, asked }: LiveRun,
    wait: Pick<Wait, 'for'> | undefined,
    now: number,
  ): string | undefined {
    const { warnAfter = NEVER } = source.rules;
    if (now - (asked ?? due) < warnAfter) return undefined;
    return `The run due ${iso(due)} is not over after its warnAfter of ${roughly(warnAfter)}. It is ${wait ? `waiting for ${WAITS[wait.for]}` : 'still going'}.`;
  }

  /** Compares a run with its job's usual duration, unless the job has `warnAfter` or `timeout`. */
  async #whySlow(run: LiveRun, now: number): Promise<string | undefined> {
    const { warnAfter, timeout } = run.source.rules;
    if (run.outcome !== 'running' || (warnAfter ?? timeout) !== undefined) return undefined;
    if (!this.#usual.has(run)) {
      const past = await this.clock.store.history.list({ job: run.job, limit: 5 * RUNS_SAMPLED });
      const times = past
        .flatMap(({ outcome, started = 0, finished = 0 }) =>
          outcome === 'succeeded' ? finished - started : [],
        )
        .slice(0, RUNS_SAMPLED);
      this.#usual.set(run, times.sort((a, b) => a - b)[times.length >> 1]);
    }
    const [usual, taken] = [this.#usual.get(run), now - (run.started as number)];
    if (taken < TIMES_USUAL * (usual ?? 0)) return undefined;
    const compared =
      usual === undefined
        ? 'and the job has no success to compare it with'
        : `where ${roughly(usual)} is usual`;
    return `The run due ${iso(run.due)} has been going for ${roughly(taken)}, ${compared}. The option timeout limits how long a run may take.`;
  }
}
