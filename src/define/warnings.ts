// What a user may declare, but seldom means.

import { periodIn } from '../time/typed/dialects.js';
import { ambiguousMinutes } from '../time/typed/terms.js';
import { quote } from '../util/text.js';

const LENGTHS = [
  'in',
  'timeout',
  'jitter',
  'catchUpWithin',
  'backoff',
  'startWithin',
  'warnAfter',
  'grace',
  'lease',
  'sleepTimeout',
];

/** Warnings about the periods in a schedule, in options or in settings, once they have been checked. */
export function warningsAbout(given: object): string[] {
  const parts = given as Record<string, unknown> & { keep?: { for?: unknown } };
  const warnings: string[] = [];
  const look = (what: string, text: unknown) => {
    const count = ambiguousMinutes(text);
    if (count === undefined) return;
    const plural = count === 1 ? '' : 's';
    const months = what === 'period' ? `${count} month${plural}` : `${count * 30} days`;
    warnings.push(
      `${what} ${quote(text)} is ${count} minute${plural}. If that is meant, write "${count}m"; for months, write "${months}".`,
    );
  };
  look('period', parts.every);
  look('@every', periodIn(parts.cron));
  look('keep.for', parts.keep?.for);
  look('--since', parts.since);
  for (const name of LENGTHS) look(name, parts[name]);
  return warnings;
}
