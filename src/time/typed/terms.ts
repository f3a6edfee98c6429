// Parses the ways in which people write a length of time into a list of units and counts.

export type Term = [unit: string, count: number];

const ADVERBS = new Map([
  ['secondly', '1 second'],
  ['minutely', '1 minute'],
  ['half hourly', '30 minutes'],
  ['hourly', '1 hour'],
  ['daily', '1 day'],
  ['everyday', '1 day'],
  ['weekly', '1 week'],
  ['fortnightly', '2 weeks'],
  ['monthly', '1 month'],
  ['quarterly', '3 months'],
  ['half yearly', '6 months'],
  ['semiannually', '6 months'],
  ['yearly', '1 year'],
  ['annually', '1 year'],
]);
const COUNTS = new Map([
  ...'one two three four five six seven eight nine ten eleven twelve'
    .split(' ')
    .map((word, index): [string, number] => [word, index + 1]),
  ...Object.entries({ a: 1, an: 1, other: 2, fifteen: 15, twenty: 20, thirty: 30, sixty: 60, ninety: 90 }),
]);
const ISO_DATE = { y: 'year', m: 'month', w: 'week', d: 'day' };

/** The terms of "1h30m", "every 5 minutes", "hourly", "half an hour" or "PT5M". Empty for other text. */
export function termsOfText(given: string): Term[] {
  const terms: Term[] = [];
  const rest = inDigits(given.trim().toLowerCase().replace(/\s+/g, ' ')).replace(
    /(\d+(?:\.\d+)?)[ .-]?([a-z]+)[ ,]*(?:and )?/gy,
    (_, count: string, unit: string) => {
      terms.push(/^fortnights?$/.test(unit) ? ['week', 2 * Number(count)] : [unit, Number(count)]);
      return '';
    },
  );
  return rest === '' ? terms : [];
}

/** The periods that a text such as "biweekly" or "1:30" may stand for, if there are two. */
export function twoMeanings(given: string): [string, string] | undefined {
  const text = given.trim().toLowerCase();
  if (/^bi-?weekly$/.test(text)) return ['2 weeks', '84 hours'];
  if (/^bi-?annual(?:ly)?$/.test(text)) return ['2 years', '6 months'];
  const [, first, second] = /^(\d\d?):([0-5]\d)$/.exec(text)?.map(Number) ?? [];
  return first || second ? [`${first}h${second}m`, `${first}m${second}s`] : undefined;
}

function inDigits(text: string): string {
  const [, date, time = ''] = /^p((?:[\d.]+[ymwd])*)(?:t((?:[\d.]+[hms])+))?$/.exec(text) ?? [];
  if (date !== undefined) {
    return date.replace(/[ymwd]/g, (unit) => ISO_DATE[unit as keyof typeof ISO_DATE]) + time;
  }
  const words = text.replace(/^(?:@?every|each|once(?: every| per)?) /, '').replace(/^half-/, 'half ');
  return (ADVERBS.get(words) ?? words)
    .replace(/^(?:a )?half (?:an? )?/, '0.5 ')
    .replace(/^(?=\.\d)/, '0')
    .replace(/^(?=(?:second|minute|hour|day|week|fortnight|month|quarter|year)$)/, '1 ')
    .replace(/(?<=^| )[a-z]+(?= )/g, (word) => String(COUNTS.get(word) ?? word));
}
