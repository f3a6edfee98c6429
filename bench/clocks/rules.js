// The cost of one due time of a recurrence rule.
import rrule from 'rrule';
import { parseWhen } from '../../dist/time/when.js';
import { heading, row, target } from '../support.js';

const DAY = 86_400_000;
const USUAL = [
  'FREQ=DAILY',
  'FREQ=WEEKLY;INTERVAL=2;BYDAY=TU,TH',
  'FREQ=MONTHLY;BYDAY=2TU',
  'FREQ=MONTHLY;BYDAY=MO,TU,WE,TH,FR;BYSETPOS=-1',
  'FREQ=YEARLY;BYMONTH=11;BYDAY=4TH',
];
const stamp = (time) => new Date(time).toISOString().replace(/[-:]|\.\d+Z/g, '');

/** Each call asks from another moment of the coming year, so that no answer can be remembered. */
function microseconds(next) {
  const [now, began] = [Date.now(), performance.now()];
  let calls = 0;
  while (performance.now() - began < 300) next(now + ((calls++ * 97) % 365) * DAY);
  return ((performance.now() - began) * 1000) / calls;
}

export function ruleTimes() {
  heading('µs for the next time of a rule in America/New_York', [
    'Rule',
    'Begun a day ago',
    '20 years ago',
    '`rrule`, a day ago',
    '`rrule`, 20 years ago',
  ]);
  let worst = 0;
  for (const rule of USUAL) {
    const texts = [1, 7305].map(
      (days) => `DTSTART;TZID=America/New_York:${stamp(Date.now() - days * DAY)}\nRRULE:${rule}`,
    );
    const ours = texts
      .map((text) => parseWhen({ rrule: text })[0])
      .map((schedule) => microseconds((time) => schedule.next(time)));
    const theirs = texts
      .map((text) => rrule.rrulestr(text))
      .map((parsed) => microseconds((time) => parsed.after(new Date(time))));
    worst = Math.max(worst, ...ours);
    row(
      `\`${rule}\``,
      ...ours.map((cost) => cost.toFixed(2)),
      ...theirs.map((cost) => Math.round(cost).toLocaleString('en')),
    );
  }
  console.log();
  target('under 10 µs', worst < 10, `${worst.toFixed(2)} at worst`);
}
