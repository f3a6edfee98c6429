// A job with all its schedules taken together: its row in the list, and the head of its own view.
import { actions } from './actions.js';
import { h } from './dom.js';
import { counted, number, timeOfDay } from './format.js';
import { icon } from './marks.js';
import { forJob } from './proposals.js';
import { linkTo, tabOf } from './view.js';

const HOUR = 3_600_000;

export function jobSheet(jobs) {
  const columns = ['Job', 'Running', 'Waiting', 'Failed', 'Last 24 hours'];
  return h(
    'div',
    { class: 'sheet jobs', 'data-key': 'jobs' },
    h(
      'div',
      { class: 'columns', 'aria-hidden': true },
      columns.map((name) => h('span', {}, name)),
    ),
    h('ul', { 'aria-label': 'Jobs' }, jobs.map(jobRow)),
  );
}

function jobRow(job) {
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
        h('strong', {}, job.job, job.paused && h('span', { class: 'tag' }, 'Paused')),
        h('small', {}, sizeOf(job)),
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

export function jobHead(job, view, hasControl) {
  const tab = (name, label) =>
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
        h('h2', { tabindex: -1 }, job.job, job.paused && h('span', { class: 'tag' }, 'Paused')),
        h('p', {}, h('span', {}, sizeOf(job)), counts),
      ),
      h('figure', {}, lastDay(job.day), h('figcaption', {}, 'Last 24 hours')),
    ),
    h(
      'div',
      { class: 'bar' },
      h('nav', { 'aria-label': 'Views of the job' }, tab('schedules', 'Schedules'), tab('runs', 'Runs')),
      hasControl && actions('job', forJob(job)),
    ),
  ];
}

function sizeOf({ schedules: { value, isPartial }, events }) {
  const total = value + events;
  return total === 0
    ? 'No schedules'
    : `${number({ value: total, isPartial })} schedule${total === 1 ? '' : 's'}`;
}

function runCounts({ running, waiting, failed }) {
  return {
    running: [{ value: running }, 'running'],
    waiting: [{ value: waiting }, 'waiting'],
    failed: [failed, 'failed'],
  };
}

/** A bar for each hour, with its failures at the foot and its successes above them. */
function lastDay({ from, hours, isPartial }) {
  const most = Math.max(1, ...hours.map(([runs]) => runs));
  const [all, bad] = [0, 1].map((part) => hours.reduce((sum, hour) => sum + hour[part], 0));
  const bar = (hour, count, tone) => {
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
  const bars = hours.map(([runs, failed, succeeded], hour) =>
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
