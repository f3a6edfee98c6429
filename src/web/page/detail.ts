import type { EventRow, Mark, Run } from './data.js';
import { type Child, h } from './dom.js';
import { counted, length, moment } from './format.js';
import { badge, toneOf, wordFor } from './marks.js';
import { linkTo } from './view.js';

/** The plot has at least this many slots, so that its bars stay slim when there are few runs. */
const FEWEST_SLOTS = 24;
/** Output this long counts as cut. A run keeps 8,192 bytes, or a little less after masking. */
const FULL = 8000;

export const RUN_IS_GONE = 'That run is no longer on record.';

/** An event's history, with one run in full, beneath the `actions` that it has, if any. */
export function detail(given: NonNullable<EventRow['detail']>, actions: Child, allRuns: string): Child {
  const { text, args, run, isGone, history } = given;
  const heading = run ? `Run due ${moment(run.due)}` : isGone ? RUN_IS_GONE : 'No runs on record';
  const about = facts({ Schedule: text, Args: run?.args ?? args, ...(run && factsOf(run)) });
  return h(
    'div',
    { class: 'detail' },
    actions,
    h('section', {}, h('h2', {}, heading), run && result(run), about),
    history.length > 0 &&
      h(
        'section',
        {},
        plot(history, run),
        h('h2', {}, 'History', h('a', { class: 'faint', href: allRuns }, 'All runs')),
        list(history, run),
      ),
  );
}

/** The detail of one run in a list of runs. `args` are the args of the run's event. */
export function runDetail(run: Run, args: string | undefined, actions: Child): Child {
  return h(
    'div',
    { class: 'detail alone' },
    actions,
    h('section', {}, result(run), facts({ Args: run.args ?? args, ...factsOf(run) })),
  );
}

function factsOf(run: Run): Record<string, Child> {
  const { id, job, host, started, until, attempt, look, parts, partOf, saved, awaited, retryAt } = run;
  const state = parts?.failed ? 'failed' : '';
  return {
    'Waits for': retryAt ? `a retry on ${moment(retryAt)}` : awaited,
    Parts: parts && [
      h('progress', { max: parts.total, value: parts.total - parts.pending, 'aria-hidden': true }),
      parts.succeeded < parts.total
        ? h('a', { href: linkTo({ job, show: 'runs', parts: id, state }) }, parts.words)
        : parts.words,
    ],
    'Part of':
      partOf &&
      h('a', { href: linkTo({ job: partOf.replace(/~[^~]*$/, ''), show: 'runs', run: partOf }) }, partOf),
    Saved: saved,
    Started: started && `${moment(started)} on ${host}`,
    Attempts: attempt > 1 && String(attempt),
    Through: until && moment(until),
    Retry: look === 'retried' ? 'This is an earlier outcome of the run.' : run.refusal?.replace(/^t/, 'T'),
    'Run id': id,
  };
}

function facts(values: Record<string, Child>): Child {
  const given = Object.entries(values).filter(([, value]) => value);
  return h(
    'dl',
    { class: 'facts' },
    given.flatMap(([name, value]) => [h('dt', {}, name), h('dd', {}, value)]),
  );
}

function result({ look, error, stack, output, host }: Run): Child {
  // For a failed child process, `stack` is the end of its output, so it is not shown twice.
  const frames = stack && !output?.includes(stack.trim()) && stack.replace(/^ {4}(?=at )/gm, '');
  const isCut = new Blob([output ?? '']).size >= FULL;
  return h(
    'div',
    { class: `result ${toneOf(look)}` },
    h('p', {}, error ?? badge(look)),
    frames && printed('Stack', frames),
    look === 'running' &&
      h('h3', {}, `Its output is shown when it ends. Until then, see the log on ${host}.`),
    output && [
      h('h3', {}, isCut ? `The last 8 KB of its output. For the rest, see the log on ${host}.` : 'Output'),
      printed('Output', output),
    ],
  );
}

/** Shows output without the terminal's colour codes, which would appear as stray letters. */
function printed(label: string, text: string): Child {
  const plain = text.replace(/\p{Cc}\[[\d;?]*[A-Za-z]/gu, (code) => (code[0] === '\x1b' ? '' : code));
  return h('pre', { tabindex: 0, role: 'group', 'aria-label': label }, h('span', {}, plain.trimEnd()));
}

export function tookOf({ started, finished }: Mark): number | undefined {
  return started && finished ? finished - started : undefined;
}

function plot(history: Mark[], chosen: Run | undefined): Child {
  const runs = history
    .map((run) => ({ ...run, took: tookOf(run) ?? -1 }))
    .filter(({ took }) => took >= 0)
    .reverse();
  if (runs.length === 0) return undefined;
  const times = runs.map(({ took }) => took).sort((a, b) => a - b);
  const longest = Math.max(...times);
  const summary = `median ${length(times[times.length >> 1] as number)} · longest ${length(longest)}`;
  const slots = Math.max(runs.length, FEWEST_SLOTS);
  const bars = runs.map((run, index) => {
    const height = Math.max(3, (run.took / (longest || 1)) * 100);
    const bar = {
      class: `${toneOf(run.look)}${run.id === chosen?.id ? ' chosen' : ''}`,
      'data-run': run.id,
      x: `${((slots - runs.length + index + 0.15) / slots) * 100}%`,
      y: `${100 - height}%`,
      width: `${70 / slots}%`,
      height: `${height}%`,
      rx: 1.5,
    };
    return h('rect', bar, h('title', {}, `${wordFor(run.look)} in ${length(run.took)}: ${moment(run.due)}`));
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
function list(history: Mark[], chosen: Run | undefined): Child {
  const stop = history.find(({ id }) => id === chosen?.id) ?? history[0];
  const items = history.map((run) => {
    const took = tookOf(run);
    const isChosen = run.id === chosen?.id;
    return h(
      'li',
      { 'data-key': run.id },
      h(
        'button',
        { type: 'button', 'data-run': run.id, 'aria-pressed': isChosen, tabindex: run === stop ? 0 : -1 },
        h('span', { class: 'outcome' }, badge(run.look)),
        h('span', {}, moment(run.due)),
        h('span', {}, took !== undefined && length(took)),
      ),
    );
  });
  return h('ol', { class: 'history' }, items);
}
