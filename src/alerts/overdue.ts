// Finds the open runs that a person should hear of: those that take too long, and those that nothing will start.

import { queueOf } from '../clock/leader/dispatcher.js';
import type { Leader } from '../clock/leader/leader.js';
import type { ClockProcess } from '../clock/roles.js';
import { DEFAULT_QUEUE } from '../run/execution/broker.js';
import type { LiveRun } from '../run/live-run.js';
import { WAITS } from '../status/control-words.js';
import type { RunRecord } from '../store/records.js';
import { copyOf } from '../store/records.js';
import type { Wait } from '../store/register.js';
import { iso, MINUTE, NEVER, roughly } from '../time/units.js';
import { messageOf } from '../util/errors.js';
import { quote, redact } from '../util/text.js';

const WORKER_PATIENCE = MINUTE;
const LEAST_SLOW = 15 * MINUTE;
const TIMES_USUAL = 10;
const RUNS_SAMPLED = 20;

export class Overdue {
  readonly #told = new WeakSet<LiveRun>();
  /** Since when each has been waiting for a worker. */
  readonly #unserved = new WeakMap<LiveRun, number>();
  readonly #usual = new WeakMap<LiveRun, number | undefined>();

  constructor(readonly clock: ClockProcess) {}

  /** Each is given once, as a record whose `error` says what is wrong. */
  async find(): Promise<RunRecord[]> {
    const { election, time } = this.clock;
    const { leader } = election;
    const found: RunRecord[] = [];
    const unserved = new Set<string>();
    for (const run of leader?.isActive ? [...leader.parts.admission.runs()] : []) {
      const now = time.now();
      const wait = run.phase === 'running' ? undefined : leader?.parts.admission.waitOf(run);
      if (wait?.for !== 'worker') this.#unserved.delete(run);
      else if (!this.#unserved.has(run)) this.#unserved.set(run, now);
      const isUnserved = now - (this.#unserved.get(run) ?? now) >= WORKER_PATIENCE;
      // The first of a job's runs speaks for all that wait with it.
      if (isUnserved && unserved.size === unserved.add(run.job).size) continue;
      if (this.#told.has(run)) continue;
      const error =
        (isUnserved && this.#whyUnserved(run, leader as Leader)) ||
        this.#whyLate(run, wait, now) ||
        (now - (run.started ?? now) >= LEAST_SLOW && (await this.#whySlow(run, now)));
      if (!error) continue;
      this.#told.add(run);
      found.push({ ...copyOf(run), error, cause: 'overdue' });
    }
    return found;
  }

  /** Nothing, if the workers are only busy. */
  #whyUnserved(run: LiveRun, { parts: { remote } }: Leader): string | undefined {
    const { peers, dispatcher } = remote.parts;
    const queue = queueOf(run);
    const failure = dispatcher?.failure;
    if (failure !== undefined)
      return `Its runs have waited a minute for the broker, which cannot be used: ${redact(messageOf(failure))}`;
    if (peers.serves({ job: run.job, stored: run.stored, queue })) return undefined;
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

  /** A job that says how long it may take is held to that alone. */
  async #whySlow(run: LiveRun, now: number): Promise<string | undefined> {
    const { warnAfter, timeout } = run.source.rules;
    if (run.outcome !== 'running' || (warnAfter ?? timeout) !== undefined) return undefined;
    if (!this.#usual.has(run)) {
      const past = await this.clock.store.history({ job: run.job, limit: 5 * RUNS_SAMPLED });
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
