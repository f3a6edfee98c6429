// Which limits a run has. Except for its overlap lock and its time, whatever keeps a run waiting is a limit.

import { hash } from 'node:crypto';
import { type Groups, type LimitRule, NO_LIMIT } from '../define/limits.js';
import { LINE_LENGTH } from '../store/runs/run.js';
import { NEVER } from '../time/units.js';
import type { Log } from '../util/log.js';
import { DEFAULT_QUEUE } from './execution/broker.js';
import type { LiveRun } from './live-run.js';
import * as say from './wording.js';

/** How many runs of a job go at once by default. */
export const DEFAULT_CONCURRENCY = 10;
const MOST_REMEMBERED = 100_000;

/** At most `max` attempts at once, or with `every`, at most `max` attempts begun in a period. */
export interface Limit {
  key: string;
  /** A limit of the kind `pause` or `job` (a job that the clock lacks) is either zero or unlimited. */
  kind: 'concurrency' | 'rate' | 'worker' | 'pause' | 'job';
  /** A function, if it can change while runs wait. */
  max: number | (() => number);
  every?: number | undefined;
  group?: string | undefined;
  /** The limit applies to one value of a `per` field. */
  isPer?: boolean;
  isDefault?: boolean;
}

export interface Limits {
  /** The limits that all the job's runs are likely to share, and the name of their line. */
  wide: Limit[];
  line: string;
  /** The limits that the run shares with few others, and the name of their lane. */
  narrow: Limit[];
  lane: string;
  /** No other job shares these limits, so a run need not take turns while they have room. */
  isPlain: boolean;
}

/** What decides which workers can take a run. */
export interface Served {
  job: string;
  stored: string | undefined;
  queue: string;
}

export interface LimitsParts {
  /** The clock's own `concurrency`, if it has one. */
  concurrency: number | undefined;
  groups: Groups;
  log: Log;
  isPaused(of: { job: string; stored?: string | undefined }): boolean;
  /** With workers: how many attempts the workers that have this job can make at once. */
  capacity: ((served: Served) => number) | undefined;
  /** How many offers may be out for one job, whatever its workers' capacity. */
  leastOffers: number;
  /** Whether a run waits for a clock that has its job, where otherwise it would fail. */
  waitsForJob: boolean;
  /** Whether runs that one crash has cut short are still tried one at a time. */
  isWary(): boolean;
}

export class LimitsOf {
  /** The keys of the limits whose size can change. */
  readonly changing = new Set<string>();
  readonly #lines = new Map<string, Limits>();
  readonly #warned = new Set<string>();

  constructor(readonly parts: LimitsParts) {}

  of(run: LiveRun): Limits {
    const { job, stored, rules, lacksAction, args } = run.source;
    const { pausable, width, crashes } = run;
    const isUsual = !(rules.limits || lacksAction || pausable || width || this.parts.capacity);
    const key = isUsual
      ? job
      : JSON.stringify([job, rules.limits, rules.queue, !stored, lacksAction, pausable, !width]);
    let limits = this.#lines.get(key);
    if (!limits) {
      if (this.#lines.size >= MOST_REMEMBERED) this.#lines.clear();
      limits = this.#lineOf(run);
      this.#lines.set(key, limits);
    }
    if (!(rules.limits || width || crashes || pausable)) return limits;

    const own = rules.limits?.filter((rule) => this.#isNarrow(rule)) ?? [];
    const text = own.some(({ per }) => per) ? (run.args ?? args) : undefined;
    const values = text === undefined ? undefined : JSON.parse(text);
    const narrow = unique(own.map((rule) => this.#limitOf(rule, job, values)));
    // One place is left for scheduled runs.
    const most = Math.max(1, (this.parts.concurrency ?? NEVER) - 1);
    if (width) narrow.push({ key: `asked ${run.asked}`, kind: 'concurrency', max: Math.min(width, most) });
    if (crashes) narrow.push(this.#ofSuspects(crashes));
    if (pausable && this.parts.isPaused({ job, stored }) && !this.parts.isPaused({ job }))
      narrow.push(
        this.#changing(`pause ${job} ${stored}`, 'pause', () =>
          this.parts.isPaused({ job, stored }) ? 0 : NEVER,
        ),
      );
    if (narrow.length === 0) return limits;
    return { ...limits, narrow, lane: limits.line + digest(narrow, 12), isPlain: false };
  }

  #lineOf({ source: { job, stored, rules, lacksAction }, pausable, width }: LiveRun): Limits {
    const { concurrency, capacity, leastOffers, waitsForJob, isPaused } = this.parts;
    const given = (rules.limits ?? []).filter((rule) => !this.#isNarrow(rule) && rule.max < NO_LIMIT);
    const counted = unique(given.map((rule) => this.#limitOf(rule, job, undefined)));
    const isShared = (concurrency ?? NEVER) < NEVER || given.some(({ group }) => group !== undefined);
    if ((concurrency ?? NEVER) < NEVER)
      counted.unshift({ key: 'clock', kind: 'concurrency', max: concurrency as number });
    const hasOwn = rules.limits?.some(({ every, per }) => !every && !per);
    if (!(hasOwn || width || capacity || concurrency !== undefined))
      counted.push({ key: `default ${job}`, kind: 'concurrency', max: DEFAULT_CONCURRENCY, isDefault: true });

    const served: Served = { job, stored: stored && 'any', queue: rules.queue ?? DEFAULT_QUEUE };
    // A run that no worker can take would hold its limits against the others.
    const isLimited = counted.length > 0 || rules.limits !== undefined;
    const offers = () =>
      isLimited && !capacity?.(served) ? 0 : Math.max(leastOffers, 4 * (capacity?.(served) ?? 0));
    const wide = [
      pausable && this.#changing(`pause ${job}`, 'pause', () => (isPaused({ job }) ? 0 : NEVER)),
      lacksAction &&
        waitsForJob &&
        this.#changing(`job ${job}`, 'job', () => (capacity?.(served) ? NEVER : 0)),
      capacity && this.#changing(JSON.stringify([served, isLimited]), 'worker', offers),
      ...counted,
    ].filter((limit) => typeof limit === 'object');
    const line = digest(wide, LINE_LENGTH);
    return { wide, line, narrow: [], lane: `${line}.`, isPlain: !isShared };
  }

  /** A group that only stored schedules name is narrow, since each customer may have a different group. */
  #isNarrow(rule: LimitRule): boolean {
    return rule.per !== undefined || (rule.group !== undefined && !this.parts.groups.has(rule));
  }

  /** Any run that was going when a process died may have killed it. Retried one at a time, only the culprit is cut short again. */
  #ofSuspects(crashes: number): Limit {
    return this.#changing('suspects', 'concurrency', () => (crashes > 1 || this.parts.isWary() ? 1 : NEVER));
  }

  #changing(key: string, kind: Limit['kind'], max: () => number): Limit {
    this.changing.add(key);
    return { key, kind, max };
  }

  #limitOf(rule: LimitRule, job: string, args: unknown): Limit {
    const { every, per, group } = rule;
    const max = this.parts.groups.maxOf(rule);
    const value = per === undefined ? undefined : (valueIn(args, per) ?? null);
    if (value === null && this.#warned.size < this.#warned.add(`${job}\n${per}`).size)
      say.lacksField(this.parts.log, job, per as string);
    // A rate keeps its count through a deploy that changes its size. The digest keeps customers' values out of the store's indexes.
    const identity = JSON.stringify([
      group ?? [job, per, every ? 0 : max],
      every,
      value === undefined ? 0 : [value],
    ]);
    const key = hash('sha256', identity, 'base64url').slice(0, 16);
    return { key, kind: every ? 'rate' : 'concurrency', max, every, group, isPer: per !== undefined };
  }
}

function unique(limits: Limit[]): Limit[] {
  return limits.length < 2 ? limits : [...new Map(limits.map((limit) => [limit.key, limit])).values()];
}

function digest(limits: Limit[], length: number): string {
  return hash('sha256', limits.map(({ key }) => key).join('\n'), 'base64url').slice(0, length);
}

/** The value at `path` in the args, as text, so that 7 and "7" are one customer. */
function valueIn(args: unknown, path: string): string | undefined {
  const own = (holder: unknown, name: string) =>
    Object.hasOwn(Object(holder), name) ? (holder as Record<string, unknown>)[name] : undefined;
  const value = own(args, path) ?? path.split('.').reduce(own, args);
  return value === undefined || value === null
    ? undefined
    : typeof value === 'object'
      ? JSON.stringify(value)
      : String(value);
}
