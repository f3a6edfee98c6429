// The next 24 hours of all jobs, on one axis.
import type { comingDay as dayOnServer } from '../../status/coming.js';
import { type Child, h } from './dom.js';
import { counted, listed, timeOfDay } from './format.js';

export type Day = Awaited<ReturnType<typeof dayOnServer>> & { isPartial: boolean };
type Hour = { time: number; x: string };

const HOUR = 3_600_000;

export function comingDay(day: Day): Child {
  const { lanes, starts, isCut, events, pileUps } = day;
  if (lanes.length === 0) return h('p', { class: 'faint' }, 'Nothing is due in the next 24 hours.');
  const hours = hoursOf(day);
  const most = Math.max(...starts);
  const all = h(
    'div',
    { class: 'lane total' },
    h('span', {}, 'Starting together', h('small', {}, `at most ${counted(most, 'event')} in a minute`)),
    strip(day, hours, starts, 'All jobs'),
  );
  const labels = hours.map(({ x, time }) => h('text', { x, y: '75%' }, timeOfDay(time)));
  return [
    all,
    ...lanes.map((one) => lane(day, hours, one)),
    h('div', { class: 'lane', 'aria-hidden': true }, h('span', {}), h('svg', { class: 'hours' }, labels)),
    pileUps.length > 0 &&
      h('ul', { class: 'pile-ups', 'aria-label': 'Busiest minutes' }, pileUps.map(pileUp)),
    isCut &&
      h(
        'p',
        { class: 'cut' },
        `Cut short: this shows only the ${counted(events, 'event')} that are due first.`,
      ),
  ];
}

function lane(day: Day, hours: Hour[], given: Day['lanes'][number]): Child {
  const { events, starts } = given;
  const [job, name] = 'job' in given ? [given.job, given.job] : ['', counted(given.otherJobs, 'other job')];
  return h(
    'div',
    { class: 'lane' },
    h('span', { title: name }, name, events > 1 && job && h('small', {}, ` × ${events.toLocaleString()}`)),
    strip(day, hours, starts, name),
  );
}

/** Draws a bar for each run of slots with the same count. Heights are relative to the highest count. */
function strip({ from, slot }: Day, hours: Hour[], starts: number[], name: string): Child {
  const most = Math.max(...starts);
  const percent = (slots: number) => `${(slots / starts.length) * 100}%`;
  const bars = [];
  for (let first = 0, end = 1; first < starts.length; first = end++) {
    const count = starts[first] as number;
    while (starts[end] === count) end++;
    if (count === 0) continue;
    const height = Math.max(12, (count / most) * 100);
    const when = `${timeOfDay(from + first * slot)} to ${timeOfDay(from + end * slot)}`;
    bars.push(
      h(
        'rect',
        { x: percent(first), width: percent(end - first), y: `${100 - height}%`, height: `${height}%` },
        h('title', {}, `${when}: ${count > 1 ? `up to ${counted(count, 'event')} in a minute` : name}`),
      ),
    );
  }
  const label = `${name}: first due from ${timeOfDay(from + starts.findIndex(Boolean) * slot)}`;
  const lines = hours.map(({ x }) => h('line', { x1: x, x2: x, y1: '-50%', y2: '150%' }));
  return h('svg', { role: 'img', 'aria-label': label }, lines, bars);
}

/** Every third hour of the reader's own day, which need not be a whole number of hours from UTC. */
function hoursOf({ from, slot, starts }: Day): Hour[] {
  const span = slot * starts.length;
  const quarter = HOUR / 4;
  const hours = [];
  for (let time = Math.ceil(from / quarter) * quarter; time < from + span; time += quarter) {
    const local = new Date(time);
    if (local.getMinutes() === 0 && local.getHours() % 3 === 0)
      hours.push({ time, x: `${((time - from) / span) * 100}%` });
  }
  return hours;
}

function pileUp({ time, count, alike, jobs, otherJobs }: Day['pileUps'][number]): Child {
  return h(
    'li',
    {},
    h('strong', {}, `${counted(count, 'event')} at ${timeOfDay(time)}`),
    ` ${listed(jobs, otherJobs)}`,
    alike > 0 && ` · as busy ${counted(alike, 'more time')}`,
  );
}
