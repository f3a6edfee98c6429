// Refuses text that other tools read differently. This happens on input, and not in the parser, since a
// schedule that is already in a store must stay readable.
import { FailedToParse } from '../../util/errors.js';
import { quote } from '../../util/text.js';
import { periodIn } from './dialects.js';
import { fromQuartz } from './rewrites.js';

/** The options that hold periods, and the names of their fields that hold periods. */
const HOLDS_PERIODS =
  /^(every|in|timeout|jitter|catchUpWithin|backoff|startWithin|warnAfter|rate|grace|lease|sleepTimeout|keep|for|from|to|\d+)$/;

/** Refuses an ambiguous period or cron expression in a schedule, options or settings. */
export function refuseAmbiguous(given: object, option?: string): void {
  for (const [name, value] of Object.entries(given)) {
    const field = option ?? name;
    if (name === 'cron') refuseQuartz(value);
    else if (!HOLDS_PERIODS.test(name)) continue;
    else if (typeof value === 'object' && value) refuseAmbiguous(value, field);
    else refuseCapitalM(value, field);
  }
}

/** "6M" means months in moment, date-fns and ISO 8601. */
export function refuseCapitalM(text: unknown, field: string): void {
  const [, count] =
    (typeof text === 'string' && /^\s*(?:every\s+)?(\d{1,9})\s*M(?: ago)?\s*$/.exec(text)) || [];
  if (count === undefined) return;
  const takesMonths = /^(every|in|until)$/.test(field);
  const months = takesMonths ? `${count} month${count === '1' ? '' : 's'}` : `${Number(count) * 30} days`;
  throw new FailedToParse(
    `${field} ${quote(text)} could mean minutes or months. Write "${count}m" or "${months}".`,
    { field },
  );
}

function refuseQuartz(cron: unknown): void {
  refuseCapitalM(periodIn(cron), 'cron');
  const quartz = fromQuartz(cron);
  if (quartz)
    throw new FailedToParse(
      `cron ${quote(cron)} has Quartz's "?", and there 1 is Sunday, where here it is Monday. If it comes from Quartz, write "${quartz}"; if not, put * in the place of ?.`,
      { field: 'cron' },
    );
}
