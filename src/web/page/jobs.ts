// A job with all its schedules taken together: its row in the list, and the head of its own view.
import { actions } from './actions.js';
import type { JobRow, List } from './data.js';
import { type Child, h, sheet } from './dom.js';
import { counted, number, timeOfDay } from './format.js';
import { icon, pauseTag } from './marks.js';
import { forJob } from './proposals.js';
import { linkTo, tabOf, type View } from './view.js';

const HOUR = 3_600_000;

export function jobSheet(list: List): Child {
  const columns = ['Job', 'Running', 'Waiting', 'Failed', 'Last 24 hours'];
  return sheet(
    'jobs',
    columns,
    'Jobs',
    list.jobs.map((job) => jobRow(job, list)),
  );
}

function jobRow(job: JobRow, list: List): Child {
  const isFailing = job.failing > 0 || (job.failed.value > 0 && job.hasFailuresToSettle);
  const view = isFailing ? { job: job.job, show: 'runs', state: 'failed' } : { job: job.job };
  return h(
    'li',
    { class: isFailing ? 'event failing' : 'event', 'data-key': job.job },
    h(
      'a',
      { class: 'row', href: linkTo(view) },
      h(
        'span',
        { class: 'name' },
        h('strong', {}, job.job, pauseTag(job.pause)),
        h('small', {}, sizeOf(job)),
        waitsOf(job, list),
      ),
      Object.entries(runCounts(job)).map(([state, [count, word]]) =>
        h(
          'span',
          { class: count.value ? `count ${state}` : 'count faint' },
          state === 'failed' && count.value > 0 && icon('failed'),
          number(count),
          h('span', { class: 'unit' }, ` ${word}`),
        ),
      ),
      lastDay(job.day),
    ),
  );
}

export function jobHead(job: JobRow, list: List, view: View, hasControl: boolean): Child {
  const tab = (name: string, label: string) =>
    h(
      'a',
      {
        href: linkTo({ job: job.job, show: name === 'runs' && name, q: view.q }),
        'aria-current': tabOf(view) === name ? 'page' : undefined,
      },
      label,
    );
  const counts = Object.entries(runCounts(job)).map(([state, [count, word]]) =>
    h(
      'a',
      { class: count.value ? state : 'faint', href: linkTo({ job: job.job, show: 'runs', state }) },
      `${number(count)} ${word}`,
    ),
  );
  return [
    h('a', { class: 'back faint', href: '#' }, '← All jobs'),
    h(
      'div',
      { class: 'summary' },
      h(
        'div',
        {},
        h('h2', { tabindex: -1 }, job.job, pauseTag(job.pause)),
        h('p', {}, h('span', {}, sizeOf(job)), counts),
        waitsOf(job, list),
      ),
      h('figure', {}, lastDay(job.day), h('figcaption', {}, 'Last 24 hours')),
    ),
    h(
      'div',
      { class: 'bar' },
      h('nav', { 'aria-label': 'Views of the job' }, tab('schedules', 'Schedules'), tab('runs', 'Runs')),
      hasControl && actions('job', forJob(job, list)),
    ),
  ];
}

function waitsOf({ job }: JobRow, { cluster }: List): Child {
  return cluster.waits.map((wait) => wait.job === job && h('small', { class: 'waits' }, wait.words));
}

function sizeOf({ schedules: { value, isPartial }, events }: JobRow): string {
  const total = value + events;
  return total === 0
    ? 'No schedules'
    : `${number({ value: total, isPartial })} schedule${total === 1 ? '' : 's'}`;
}

function runCounts({ running, waiting, failed }: JobRow): Record<string, [{ value: number }, string]> {
  return {
    running: [{ value: running }, 'running'],
    waiting: [{ value: waiting }, 'waiting'],
    failed: [failed, 'failed'],
  };
}

/** A bar for each hour, with its failures at the foot and its successes above them. */
function lastDay({ from, hours, isPartial }: JobRow['day']): Child {
  const most = Math.max(1, ...hours.map(([runs = 0]) => runs));
  const [all = 0, bad = 0] = [0, 1].map((part) => hours.reduce((sum, hour) => sum + (hour[part] ?? 0), 0));
  const bar = (hour: number, count: number, tone: string) => {
    const height = Math.max(10, (count / most) * 100);
    return (
      count > 0 &&
      h('rect', {
        class: tone,
        x: `${(hour / 24) * 100}%`,
        width: `${80 / 24}%`,
        y: `${100 - height}%`,
        height: `${height}%`,
        rx: 1,
      })
    );
  };
  const bars = hours.map(([runs = 0, failed = 0, succeeded = 0], hour) =>
    h(
      'g',
      {},
      h(
        'title',
        {},
        `From ${timeOfDay(from + hour * HOUR)}: ${counted(runs, 'run')}, ${failed.toLocaleString()} failed`,
      ),
      runs > failed + succeeded && bar(hour, runs, 'quiet'),
      succeeded > 0 && bar(hour, failed + succeeded, 'good'),
      bar(hour, failed, 'bad'),
    ),
  );
  const label = `Last 24 hours: ${isPartial ? 'at least ' : ''}${counted(all, 'run')}, ${bad.toLocaleString()} failed`;
  return h('svg', { class: 'last-day', role: 'img', 'aria-label': label }, bars);
}
