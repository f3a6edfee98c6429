// The requests that change something.
import type { BackfillResult } from '../clock/backfill/request.js';
import type { HistoryEntry } from '../define/history-entry.js';
import { JOB_READERS } from '../define/options.js';
import { type Readers, readName, readOptions } from '../define/readers.js';
import type { FailureFilter, IdFilter } from '../status/failures.js';
import { runById } from '../status/run-ids.js';
import type { StatusQuery } from '../status/status-query.js';
import type { Erased } from '../store/erasure.js';
import type { EventRecord } from '../store/records.js';
import type { RunRecord } from '../store/runs/run.js';
import { MINUTE } from '../time/units.js';
import { maskedName, maskSecrets } from '../util/command-secrets.js';
import { messageOf, UsageError } from '../util/errors.js';
import type { Log } from '../util/log.js';
import { printable, quote, redact } from '../util/text.js';
import { isFromAnotherSite, senderOf } from './access.js';
import { masked } from './api.js';
import { filterIn, idsIn, numberIn, textIn } from './filters.js';
import { decoded, type Incoming } from './incoming.js';
import { erasurePlan } from './plans.js';
import { jsonOf, plain, type Reply } from './reply.js';
import { changesSchedule, refusal, type ScheduleCalls, scheduleOrderIn } from './resources.js';
import { dismissFailures, Tasks } from './tasks.js';

const PATH = /^\/api\/(?:jobs\/(.+)\/(trigger|pause|resume)|runs\/(.+)\/(retry|cancel))$/;
/** The page's internal actions, which name their target in the query. */
const OWN_PATH =
  /^\/internal\/(schedule\/(?:move|remove|pause|resume|erase)|failures\/(?:retry|dismiss)|run\/dismiss|clock\/resume)$/;
const LONGEST_LOGGED = 1000;
const MOST_WAITING = 32;

/** A run as it stands after a short wait for its end. */
export interface Started {
  run: HistoryEntry;
  isOver: boolean;
}

/** The actions. They work through the store, so any process can serve them. Unknown ids are UsageErrors. */
export interface Controls {
  /** Returns undefined if no clock is running. */
  trigger(job: string, args: string | undefined): Promise<Started | undefined>;
  retry(run: string): Promise<Started | undefined>;
  /** Gives 1 if the run was open, and else 0. */
  cancel(run: string): Promise<number>;
  /** Returns the name under which the store knows the job. */
  setPaused(job: string, paused: boolean): Promise<string>;
  /** Pauses or resumes one stored schedule, even if a job's name is the same as its id. */
  setPausedAlone(id: string, paused: boolean): Promise<void>;
  /** Lifts the pause on all jobs, which also accepts a store that is a copy. */
  resumeAll(): Promise<void>;
  /** Why `retry` would refuse this run, if it would. */
  refusalOf(run: RunRecord): Promise<string | undefined>;
  /** How many runs `retryFailures` would retry, and what it would leave out. Awaits `rest` between reads. */
  planRetries(
    filter: FailureFilter,
    asked: number,
    rest: () => Promise<void>,
  ): Promise<{ count: number; hasMore: boolean; left: string[] }>;
  /** Returns undefined if no clock is running, or if the clock stops. */
  retryFailures(
    filter: FailureFilter,
    asked: number,
    onProgress: (result: BackfillResult) => void,
  ): Promise<BackfillResult | undefined>;
  /** The result that `move` would have, or undefined if it would change nothing. */
  planMove(id: string, text: string): Promise<{ event?: EventRecord; hasBeenDue: boolean } | undefined>;
  /** Returns whether the schedule changed. */
  move(id: string, text: string): Promise<boolean>;
  erase(ids: IdFilter): Promise<Erased>;
  remove(id: string): Promise<void>;
}

/** A parsed request. `isKnown` is true if it only asks for the progress of an earlier request. */
export interface Order {
  action: string;
  target: string;
  isKnown?: boolean;
  carryOut(controls: Controls): Promise<Reply>;
}

export function isControl(path: string): boolean {
  return PATH.test(path) || OWN_PATH.test(path);
}

export class Control {
  readonly #tasks = new Tasks();
  #waiting = 0;

  constructor(
    readonly query: StatusQuery,
    readonly controls: Controls | undefined,
    readonly schedules: ScheduleCalls,
    readonly log: Log | undefined,
  ) {}

  async answer(request: Incoming): Promise<Reply> {
    const isCall = changesSchedule(request);
    if (!isCall && request.method !== 'POST')
      return plain(405, 'This changes something. Use POST.', { allow: 'POST' });
    if (isFromAnotherSite(request.headers))
      return plain(403, "This request comes from another site. Only the clock's own page may act.");
    if (this.#waiting >= MOST_WAITING)
      return plain(429, 'Too many actions are waiting. Try again.', { 'retry-after': '1' });
    this.#waiting++;
    try {
      if (isCall) return await this.#logged(request, await scheduleOrderIn(request, this.schedules));
      return await this.#logged(
        request,
        await (PATH.test(request.path) ? orderIn(request) : this.#ownOrderIn(request)),
      );
    } catch (error) {
      if (isCall && error instanceof UsageError) return refusal(error);
      return plain(error instanceof UsageError ? 400 : 503, redact(messageOf(error)));
    } finally {
      this.#waiting--;
    }
  }

  /** Logs the request before carrying it out, so that a crash cannot leave an action unlogged. */
  async #logged(request: Incoming, { action, target, isKnown, carryOut }: Order): Promise<Reply> {
    const { words, ...sender } = senderOf(request);
    const shown = printable(maskedName(target)).slice(0, LONGEST_LOGGED);
    const fields = { action, target: shown, ...sender };
    if (!isKnown) this.log?.write('info', `Asked over HTTP to ${action} ${shown}, ${words}`, fields);
    try {
      return await carryOut(this.controls as Controls);
    } catch (error) {
      const message = redact(maskSecrets(messageOf(error)));
      this.log?.write('warn', `Could not ${action} ${shown}: ${message}`, fields);
      if (!(error instanceof UsageError)) return plain(503, message);
      if (changesSchedule(request)) return refusal(error);
      return plain(action === 'move' && error.code !== 'NOT_FOUND' ? 400 : 404, message);
    } finally {
      if (['pause', 'resume', 'move', 'set'].includes(action)) this.query.forget('day');
      else this.query.forget(action === 'erase' ? '' : 'failed');
    }
  }

  async #ownOrderIn({ path, query: given }: Incoming): Promise<Order> {
    const { query } = this;
    const params = new URLSearchParams(given);
    const [kind, action = ''] = path.split('/').slice(2);
    const order = (target: string, work: (controls: Controls) => Promise<unknown>): Order => ({
      action,
      target,
      carryOut: async (controls) => jsonOf({ result: await work(controls) }),
    });
    if (kind === 'clock') return order('every job', (controls) => controls.resumeAll());
    if (action === 'erase')
      return order(readName(params.get('q'), 'q'), async (controls) => {
        if ((await erasurePlan(query, idsIn(params))).digest !== params.get('digest'))
          throw new UsageError('Other schedules match now, so nothing was erased. Try again.');
        return controls.erase(idsIn(params));
      });
    if (kind === 'run')
      return order(params.get('id') ?? '', async () => {
        const { run } = (await runById(query.store, params.get('id'))) ?? {};
        return query.store.runs.dismiss(run ? [run] : [], query.time.now());
      });
    if (kind === 'schedule') {
      const id = readName(params.get('id'), 'id');
      if (action === 'move') return order(id, (controls) => controls.move(id, textIn(params, 'to') ?? ''));
      if (action === 'remove') return order(id, (controls) => controls.remove(id));
      return order(id, (controls) => controls.setPausedAlone(id, action === 'pause'));
    }
    const filter = await filterIn(params, query.store);
    const asked = numberIn(params, 'asked');
    if (asked === undefined || asked > query.time.now() + MINUTE)
      throw new UsageError('asked must be the time at which the failures were counted.');
    const key = JSON.stringify([action, asked, filter]);
    const carryOut = async (controls: Controls) =>
      jsonOf(
        await this.#tasks.follow(key, async (tell) => {
          if (action === 'dismiss') return dismissFailures(query, filter, asked, tell);
          const result = await controls.retryFailures(filter, asked, tell);
          if (!result) throw new Error('No clock leads, so what is left was not run.');
          return result;
        }),
      );
    return {
      action,
      target: `the failures of ${filter.job}`,
      isKnown: this.#tasks.has(key),
      carryOut,
    };
  }
}

async function orderIn({ path, query, json }: Incoming): Promise<Order> {
  const [name = '', action = ''] = (PATH.exec(path) ?? []).slice(1).filter(Boolean);
  const target = decoded(name);
  // An event's id is its job's name and a digest, so it may be longer than any name.
  if (action !== 'retry' && action !== 'cancel') readName(target.replace(/(?<=.)~[\da-f]{16}$/, ''), 'job');
  if (query.length > 1) throw new UsageError(`${action} takes no query. Leave out ${quote(query)}.`);
  const readers = (action === 'trigger' ? { args: JOB_READERS.args } : {}) as Readers<{ args: string }>;
  const { args } = readOptions(await json(), readers, action);
  const carryOut = async (controls: Controls): Promise<Reply> => {
    if (action === 'pause' || action === 'resume') {
      const paused = action === 'pause';
      return jsonOf({ job: await controls.setPaused(target, paused), paused });
    }
    if (action === 'cancel') return jsonOf({ cancelled: await controls.cancel(target) });
    const started = await (action === 'retry' ? controls.retry(target) : controls.trigger(target, args));
    if (!started) throw new Error('No clock leads, so nothing was run.');
    return { ...jsonOf(masked(started.run)), status: started.isOver ? 200 : 202 };
  };
  return { action, target, carryOut };
}
