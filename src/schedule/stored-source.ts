// The source of a stored schedule's runs. It has no cursor.

import type { Declarations } from '../define/declarations.js';
import type { DeclaredEvent } from '../define/declared-event.js';
import { type Rules, rulesOf } from '../define/options.js';
import type { Action } from '../define/public-types.js';
import type { RunSource } from '../run/run-source.js';
import type { Zone } from '../time/zone.js';
import { delayOf } from './scheduled-event.js';

export class StoredSource implements RunSource {
  readonly job: string;
  readonly stored: string;
  readonly lock: string;
  readonly tz: string | undefined;
  readonly zone: Zone;
  readonly action: Action;
  readonly args: string | undefined;
  readonly rules: Rules;
  readonly version: number | undefined;
  readonly born: number | undefined;
  readonly changed: number | undefined;
  readonly lacksAction: boolean | undefined;
  readonly delay: number;
  readonly onceAt: number | undefined;
  readonly moment: number | undefined;
  removed = false;

  constructor(
    readonly id: string,
    readonly declared: DeclaredEvent,
    readonly declarations: Declarations,
  ) {
    const { schedule, options, origin = {} } = declared;
    this.job = declared.job;
    this.stored = this.lock = origin.stored as string;
    this.tz = declared.tz;
    this.zone = schedule.zone;
    this.action = declared.action;
    this.args = options.args;
    this.rules = rulesOf(declarations.config, options);
    this.version = origin.version;
    this.born = origin.born;
    this.changed = origin.changed;
    this.lacksAction = origin.lacksAction;
    this.delay = delayOf(id, this.rules.jitter);
    this.onceAt = schedule.kind === 'once' ? schedule.next(-1) : undefined;
    this.moment = schedule.moment;
  }

  nameOf(job: string): string {
    return this.declarations.formerNames.present(job);
  }
}
