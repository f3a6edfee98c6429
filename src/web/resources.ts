// One stored schedule or one run by its id: the client's calls, for programs in other languages.
import { isDeepStrictEqual } from 'node:util';
import type { HistoryEntry } from '../define/history-entry.js';
import { oneOf } from '../define/options.js';
import { readName, readOptions } from '../define/readers.js';
import type { StoredSchedule } from '../define/stored-schedule.js';
import { runById } from '../status/run-ids.js';
import { fullEntryOf } from '../status/status.js';
import type { Store } from '../store/store.js';
import { maskedName, maskSecrets, shownArgs } from '../util/command-secrets.js';
import { inField, messageOf, UsageError } from '../util/errors.js';
import { kindOf, quote, redact } from '../util/text.js';
import { masked } from './api.js';
import type { Order } from './control.js';
import { decoded, type Incoming } from './incoming.js';
import { jsonOf, plain, type Reply } from './reply.js';

const PATH = /^\/api\/(schedules|runs)\/([^/]+)$/;

type Found = StoredSchedule & { last: HistoryEntry | null };

/** The methods of `client.schedules` that HTTP uses. */
export interface ScheduleCalls {
  get(id: string): Promise<Found | undefined>;
  set(schedule: StoredSchedule, options: { replace: boolean }): Promise<void>;
  remove(id: string): Promise<boolean>;
}

export function isResource(path: string): boolean {
  return PATH.test(path);
}

export function changesSchedule({ path, method }: Incoming): boolean {
  return (method === 'PUT' || method === 'DELETE') && PATH.exec(path)?.[1] === 'schedules';
}

export async function lookUp(request: Incoming, store: Store, schedules: ScheduleCalls): Promise<Reply> {
  const [, kind, name = ''] = PATH.exec(request.path) ?? [];
  const allow = kind === 'runs' ? 'GET, HEAD' : 'GET, HEAD, PUT, DELETE';
  if (request.method !== 'GET' && request.method !== 'HEAD') return plain(405, `Use ${allow}.`, { allow });
  try {
    const id = inField('id', () => decoded(name));
    const run = kind === 'runs' && (await runById(store, id))?.run;
    if (run) return jsonOf(masked(await fullEntryOf(store, run)));
    const schedule = kind === 'schedules' && (await schedules.get(id));
    if (schedule) return jsonOf(shown(schedule));
    const message = `There is no ${kind === 'runs' ? 'run' : 'schedule'} ${quote(id)}.`;
    return refusal(new UsageError(message, { code: 'NOT_FOUND', field: 'id' }));
  } catch (error) {
    if (error instanceof UsageError) return refusal(error);
    return plain(503, redact(`Cannot read the store: ${messageOf(error)}`));
  }
}

/** Parses a request for which `changesSchedule` is true. */
export async function scheduleOrderIn(request: Incoming, schedules: ScheduleCalls): Promise<Order> {
  const id = inField('id', () => readName(decoded(PATH.exec(request.path)?.[2] ?? ''), 'id'));
  const query = Object.fromEntries(new URLSearchParams(request.query));
  if (request.method === 'DELETE') {
    readOptions(query, {}, 'DELETE');
    const carryOut = async () => jsonOf({ removed: await schedules.remove(id) });
    return { action: 'remove', target: id, carryOut };
  }
  const replace = readOptions(query, { replace: oneOf('true', 'false') }, 'PUT').replace !== 'false';
  const body = await request.json();
  if (typeof body !== 'object' || body === null || Array.isArray(body))
    throw new UsageError(`The body is ${kindOf(body)}. Send one schedule, like {"job": "a", "in": "1h"}.`);
  const schedule = { id, ...body } as StoredSchedule;
  if (schedule.id !== id)
    throw new UsageError('The body has another id than the path. Leave it out.', { field: 'id' });
  const carryOut = async () => {
    if (replace) await refuseMasks(schedule, schedules);
    await schedules.set(schedule, { replace });
    const now = await schedules.get(id);
    // Someone else may have removed it already.
    return jsonOf(now ? shown(now) : { id });
  };
  return { action: 'set', target: id, carryOut };
}

export function refusal({ code, field, message }: UsageError): Reply {
  const body = { code, field: field ?? null, message: redact(maskSecrets(message)) };
  return { ...jsonOf(body), status: code === 'NOT_FOUND' ? 404 : 400 };
}

function shown(schedule: Found): Found {
  const { job, args, ping, last } = schedule;
  return {
    ...schedule,
    job: maskedName(job),
    args: shownArgs(args),
    ping: ping && '***',
    last: last && masked(last),
  };
}

/** Refuses a masked value that was copied from a GET, since it would overwrite the secret with "***". */
async function refuseMasks(given: StoredSchedule, schedules: ScheduleCalls): Promise<void> {
  for (const field of ['job', 'args', 'ping'] as const) {
    const was = JSON.stringify(given[field])?.includes('***') && (await schedules.get(given.id));
    if (was && !isDeepStrictEqual(shown(was)[field], was[field]))
      throw new UsageError(`${field} has "***" in the place of a secret. Send its real value.`, { field });
  }
}
