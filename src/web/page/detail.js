import { h } from './dom.js';
import { counted, length, moment } from './format.js';
import { badge, toneOf, wordFor } from './marks.js';

/** A plot of few runs keeps its bars slim. */
const FEWEST_SLOTS = 24;

/** An event's history, with one run in full, beneath the `actions` that it has, if any. */
export function detail({ text, args, run, history }, actions, allRuns) {
  const about = facts({ Schedule: text, Args: args, ...(run && factsOf(run)) });
  if (!run)
    return h('div', { class: 'detail' }, actions, h('section', {}, h('h2', {}, 'No runs on record'), about));
  return h(
    'div',
    { class: 'detail' },
    actions,
    h('section', {}, h('h2', {}, `Run due ${moment(run.due)}`), result(run), about),
    h(
      'section',
      {},
      plot(history, run),
      h('h2', {}, 'History', h('a', { class: 'faint', href: allRuns }, 'All runs')),
      list(history, run),
    ),
  );
}

/** One run, in a list of runs. `args` are its event's. */
export function runDetail(run, args, actions) {
  return h(
    'div',
    { class: 'detail alone' },
    actions,
    h('section', {}, result(run), facts({ Args: run.args ?? args, ...factsOf(run) })),
  );
}

function factsOf({ id, host, started, until, attempt, retried }) {
  return {
    Started: started && `${moment(started)} on ${host}`,
    Attempts: attempt > 1 && String(attempt),
    Through: until && moment(until),
    Retried: retried && 'This is an earlier outcome of the run.',
    'Run id': id,
  };
}

function facts(values) {
  const given = Object.entries(values).filter(([, value]) => value);
  return h(
    'dl',
    { class: 'facts' },
    given.flatMap(([name, value]) => [h('dt', {}, name), h('dd', {}, value)]),
  );
}

function result({ outcome, error, stack, output }) {
  // A child's failure has the end of its output for a stack.
  const frames = stack && !output?.includes(stack.trim()) && stack.replace(/^ {4}(?=at )/gm, '');
  return h(
    'div',
    { class: `result ${toneOf(outcome)}` },
    h('p', {}, error ?? badge(outcome)),
    frames && printed('Stack', frames),
    output && [h('h3', {}, 'Output'), printed('Output', output)],
  );
}

/** The codes that colour a terminal would show here as stray letters. */
function printed(label, text) {
  const plain = text.replace(/\p{Cc}\[[\d;?]*[A-Za-z]/gu, (code) => (code[0] === '\x1b' ? '' : code));
  return h('pre', { tabindex: 0, role: 'group', 'aria-label': label }, plain.trimEnd());
}

function tookOf({ started, finished }) {
  return started && finished ? finished - started : undefined;
}

function plot(history, chosen) {
  const runs = history.filter((run) => tookOf(run) !== undefined).reverse();
  if (runs.length === 0) return undefined;
  const times = runs.map(tookOf).sort((a, b) => a - b);
  const longest = times.at(-1);
  const summary = `median ${length(times[times.length >> 1])} · longest ${length(longest)}`;
  const slots = Math.max(runs.length, FEWEST_SLOTS);
  const bars = runs.map((run, index) => {
    const height = Math.max(3, (tookOf(run) / (longest || 1)) * 100);
    const bar = {
      class: `${toneOf(run.outcome)}${run.id === chosen.id ? ' chosen' : ''}`,
      'data-run': run.id,
      x: `${((slots - runs.length + index + 0.15) / slots) * 100}%`,
      y: `${100 - height}%`,
      width: `${70 / slots}%`,
      height: `${height}%`,
      rx: 1.5,
    };
    return h(
      'rect',
      bar,
      h('title', {}, `${wordFor(run.outcome)} in ${length(tookOf(run))}: ${moment(run.due)}`),
    );
  });
  const label = `Durations of ${counted(runs.length, 'run')}: ${summary}`;
  return h(
    'figure',
    {},
    h('h2', {}, 'Duration', h('small', {}, summary)),
    h('svg', { class: 'plot', role: 'img', 'aria-label': label }, bars),
  );
}

/** Only the chosen run is a tab stop; the arrow keys reach the others. */
function list(history, chosen) {
  const stop = history.find(({ id }) => id === chosen.id) ?? history[0];
  const items = history.map((run) => {
    const took = tookOf(run);
    const isChosen = run.id === chosen.id;
    return h(
      'li',
      { 'data-key': run.id },
      h(
        'button',
        { type: 'button', 'data-run': run.id, 'aria-pressed': isChosen, tabindex: run === stop ? 0 : -1 },
        h(
          'span',
          { class: 'outcome' },
          badge(run.outcome),
          run.settled === 'retried' && h('span', { class: 'tag' }, 'retried'),
        ),
        h('span', {}, moment(run.due)),
        h('span', {}, took !== undefined && length(took)),
      ),
    );
  });
  return h('ol', { class: 'history' }, items);
}
