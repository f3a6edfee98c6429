// Text that other tools read in another way. It is refused where it comes in, and not where it is parsed, since a
// schedule that is already in a store must go on being read.
import { FailedToParse } from '../../util/errors.js';
import { quote } from '../../util/text.js';
import { periodIn } from './dialects.js';
import { fromQuartz } from './rewrites.js';

/** The options that hold periods, and the fields in them that do. */
const HOLDS_PERIODS =
  /^(every|in|timeout|jitter|catchUpWithin|backoff|startWithin|warnAfter|rate|grace|lease|sleepTimeout|keep|for|from|to|\d+)$/;

/** Looks at the periods and the cron expression of a schedule, of options or of settings. */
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
