// What a leader records of its clock file, so that a page without the file shows what the clock's page does.
import { tagOf } from '../store/ids.js';
import { shownArgs } from '../util/command-secrets.js';
import type { EventRegistry } from './event-registry.js';

/** This much of each event's tag is enough to put the events in order. */
export const ORDER_DIGITS = 8;
const LONGEST_ARGS = 2000;

/** A field is absent where the clock's default holds. `args` are in the form that may be shown. */
export interface Traits {
  jitter?: number;
  queue?: string;
  args?: string;
  hasIf?: true;
}

export interface Outline {
  folder: string;
  /** The clock owns its process and its signals, as a `Clock` in an application does not. */
  isHosted?: boolean;
  /** Its `NODE_ENV`. */
  environment?: string | undefined;
  /** For how many ms a one-off that has run is remembered. */
  keep?: number;
  /** `keep` for each job that sets its own. */
  keeps?: [job: string, ms: number | null][];
  defaults: Traits;
  /** The names that were given to `job`. */
  jobs: [name: string, Traits][];
  /** The events that have any traits. */
  events: [tag: string, Traits][];
  /** The end of each event's tag, in the order of the file. */
  order: string;
}

export function outlineOf({ declarations, fileEvents }: EventRegistry): Outline {
  const { folder, config, jobs, surroundings } = declarations;
  const traits = ({ jitter, queue }: Traits, args: string | undefined): Traits | undefined =>
    (jitter ?? config.jitter) === config.jitter &&
    (queue ?? config.queue) === config.queue &&
    args === undefined
      ? undefined
      : { jitter, queue, args: argsText(args) };
  const events: Outline['events'] = [];
  for (const { id, rules, args, declared } of fileEvents) {
    const own = traits(rules, args);
    if (declared.options.if) events.push([tagOf(id), { ...own, hasIf: true }]);
    else if (own) events.push([tagOf(id), own]);
  }
  return {
    folder,
    isHosted: surroundings.folder !== undefined,
    environment: process.env.NODE_ENV,
    keep: config.keep.for,
    keeps: Array.from(declarations.keeps, ([job, keep]) => [job, keep.for ?? null]),
    defaults: { jitter: config.jitter, queue: config.queue },
    jobs: Array.from(jobs, ([name, { options }]) => [name, traits(options, options.args) ?? {}]),
    events,
    order: fileEvents.map(({ id }) => id.slice(-ORDER_DIGITS)).join(''),
  };
}

/** JSON as it may be shown. */
export function argsText(args: string | undefined): string | undefined {
  const text = args && JSON.stringify(shownArgs(JSON.parse(args)));
  return text && text.length > LONGEST_ARGS ? `${text.slice(0, LONGEST_ARGS).toWellFormed()}…` : text;
}
