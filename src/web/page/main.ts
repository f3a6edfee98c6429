import {
  actions,
  answer,
  dropAction,
  isAsking,
  type Page,
  preview,
  propose,
  resumeAction,
  strayResult,
} from './actions.js';
import { type Asked, ask, type Board, type List } from './data.js';
import { comingDay, type Day } from './day.js';
import { RUN_IS_GONE } from './detail.js';
import { all, type Child, h, one, show } from './dom.js';
import { eventSheet, pager } from './events.js';
import { ZONE } from './format.js';
import { banner, healthOf, tally } from './health.js';
import { jobHead, jobSheet } from './jobs.js';
import { legend } from './marks.js';
import { processList } from './processes.js';
import { forClock, forFailures, forSearch } from './proposals.js';
import { runSheet } from './runs.js';
import {
  inField,
  linkTo,
  type Query,
  STATES,
  tabOf,
  urlOf,
  type View,
  viewInAddress,
  withoutEmpty,
} from './view.js';

const REFRESH = 2000;
const REFRESH_UNSEEN = 30_000;
const REFRESH_DAY = 30_000;
const PATIENCE = 6000;
const TYPING_PAUSE = 120;
const STOPS = '#job h2, #search, .row';

const part = (id: string) => document.getElementById(id) as HTMLInputElement;
const search = part('search');

let view = viewInAddress();
let board: Board | undefined;
let latest: Asked<Board> = {};
/** The last list that the server returned, and the view that it was requested for. */
let shown: (Board & { list: List; view: View }) | undefined;
let timer: ReturnType<typeof setTimeout> | undefined;
let asking: AbortController | undefined;
/** Whether the reader has moved to another list, whose heading should then get the focus. */
let hasMoved = false;
let dayDue = 0;

async function refresh(): Promise<void> {
  clearTimeout(timer);
  asking?.abort();
  const [mine, asked] = [new AbortController(), view];
  asking = mine;
  const deadline = setTimeout(() => mine.abort(), PATIENCE);
  const result = await ask<Board>('internal/board', asked, { signal: mine.signal });
  clearTimeout(deadline);
  if (asking !== mine) return;
  // Stop polling after a 401, since repeating a wrong password would count as guessing.
  if (result.status !== 401) timer = setTimeout(refresh, document.hidden ? REFRESH_UNSEEN : REFRESH);
  latest = result;
  board = result.answer ?? board;
  const list = result.answer?.list;
  if (board && list) shown = { ...board, list, view: asked };
  render();
  if (list && hasMoved) {
    hasMoved = false;
    scrollTo(0, 0);
    if (document.activeElement === document.body || !document.activeElement?.checkVisibility?.())
      one('#job:not([hidden]) h2, .row')?.focus({ preventScroll: true });
  }
  if (list && !view.job && !document.hidden && performance.now() >= dayDue) void refreshDay();
}

/** The next 24 hours cost more than the list, so they are fetched after it, and less often. */
async function refreshDay(): Promise<void> {
  dayDue = performance.now() + REFRESH_DAY;
  const { answer: day } = await ask<Day>('internal/day');
  if (day) show(part('day'), comingDay(day));
  if (!day || day.isPartial) dayDue = 0;
}

function render(): void {
  if (!board && !latest.why) return;
  const health = healthOf(board, latest);
  document.title = `${health.headline} · ${board?.clock.name ?? 'clockwork'}`;
  document.body.classList.toggle('stale', !latest.answer?.list);
  document.body.classList.toggle('signed-out', latest.isSignedOut === true);
  show(part('health'), banner(health));
  if (!shown) return;
  const { list, clock, now } = shown;
  const { hasControl } = clock;
  // The open row follows a click at once. Filters stay as fetched, so buttons act on the list shown.
  const current = { ...shown.view, event: view.event, run: view.run };
  const { job, jobs, rows, runs, removed = [] } = list;
  const hasEvents = !runs && (jobs.length === 0 || rows.length + removed.length > 0);
  document.body.classList.toggle('of-job', Boolean(job));
  search.placeholder = job
    ? 'Start of a schedule’s id'
    : list.counts.isPlain
      ? 'Search events'
      : 'Search jobs, or a schedule’s id';
  search.hidden = Boolean(current.parts);
  part('job').hidden = !job;
  part('metrics').hidden = !clock.pid;
  part('legend').hidden = !hasEvents;
  show(part('counts'), tally(list));
  show(part('whole'), hasControl && list.pause && actions('clock', forClock(list)));
  show(part('job'), job && jobHead(job, list, current, hasControl));
  show(
    part('lists'),
    jobs.length > 0 && jobSheet(list),
    runs && runSheet(list, current, hasControl),
    hasEvents && eventSheet(list, now, current, hasControl),
  );
  const bulk = hasControl && actionsOnMany(list, current);
  show(part('bulk'), bulk);
  const notice = strayResult() || whatIsGone(list, shown.view);
  if (notice) show(part('bulk'), bulk, h('p', { class: 'notice', role: 'status', tabindex: -1 }, notice));
  show(part('pages'), pager(list, current));
  show(part('processes'), processList(list.cluster, clock));
}

function actionsOnMany({ job, runs, rows, removed = [] }: List, asked: View): Child {
  if (runs && asked.state === 'failed' && !asked.parts)
    return actions('failures', runs.length > 0 ? forFailures(asked) : []);
  const hasIds = removed.length > 0 || rows.some(({ stored }) => stored !== undefined);
  return !job && asked.q && hasIds && actions('search', forSearch(asked));
}

/** The notice for a URL that names a run or a schedule that has been pruned or removed. */
function whatIsGone({ runs, run, parent, rows }: List, asked: View): Child {
  if (runs) return ((asked.run && !run) || (asked.parts && !parent)) && RUN_IS_GONE;
  return asked.event && !rows.some(({ id }) => id === asked.event) && 'That schedule is no longer there.';
}

const page: Page = {
  render,
  async reread(run) {
    if (run) choose({ run }, 'replaceState');
    dayDue = 0;
    await refresh();
  },
};

/** Changes the view. Back undoes opening a row or changing a filter or page, but not each keystroke. */
function choose(changes: Query, how: 'pushState' | 'replaceState', delay = 0): void {
  view = withoutEmpty({ ...view, ...changes });
  history[how](null, '', linkTo(view));
  clearTimeout(timer);
  timer = setTimeout(refresh, delay);
}

function followAddress(): void {
  const listOf = (one: View) => linkTo({ ...one, event: '', run: '' });
  hasMoved = listOf(view) !== listOf(viewInAddress());
  view = viewInAddress();
  dropAction();
  search.value = view.q ?? '';
  for (const label of all('.tools label')) label.hidden = !view.job;
  show(
    part('state'),
    Object.entries(STATES[tabOf(view)]).map(([value, label]) => h('option', { value }, label)),
  );
  part('state').value = view.state ?? '';
  for (const name of ['since', 'until'] as const) part(name).value = inField(view[name]);
  void refresh();
}

function filter(changes: Query, delay = 0): void {
  dropAction();
  const isTypingOn = delay > 0 && view.q && !view.event && !view.run;
  choose(
    { page: '', after: '', event: '', run: '', ...changes },
    isTypingOn ? 'replaceState' : 'pushState',
    delay,
  );
}

document.addEventListener('click', ({ target, detail: clicks }) => {
  const dataOf = (selector: string) => (target as Element).closest<HTMLElement>(selector)?.dataset ?? {};
  if ((target as Element).id === 'sign-in') location.reload();
  const { action } = dataOf('[data-action]:not([aria-disabled="true"])');
  // The second half of a double click may land on the button that confirms.
  if (action === 'confirm' && clicks > 1) return;
  if (action === 'confirm' || action === 'cancel') void answer(action === 'confirm', page);
  else if (action) void propose(action, dataOf('[data-owner]').owner ?? '', page);
  const control = dataOf('[data-event], [data-run], [data-open-run], [data-page][aria-disabled="false"]');
  const { event, telling, run, openRun, page: number } = control;
  if (!(event || run || openRun || number)) return;
  if (!run || isAsking()) dropAction();
  if (event) choose(event === view.event ? { event: '', run: '' } : { event, run: telling }, 'pushState');
  else if (openRun) choose({ run: openRun !== view.run && openRun }, 'pushState');
  else if (run) choose({ run }, 'replaceState');
  else filter({ page: number });
  if (number) scrollTo(0, 0);
  render();
});

document.addEventListener('keydown', (press) => {
  const [key, target] = [press.key, press.target as HTMLElement];
  const step = { ArrowDown: 1, ArrowUp: -1 }[key];
  if (press.ctrlKey || press.metaKey || press.altKey) return;
  if (key === '/' && !target.matches('input, textarea')) {
    press.preventDefault();
    search.select();
    search.focus();
  } else if (key === 'Escape' && isAsking()) {
    void answer(false, page);
  } else if (key === 'Enter' && target.matches('input#answer') && !press.repeat) {
    press.preventDefault();
    void answer(true, page);
  } else if (key === 'Escape' && target !== search) {
    const open = one('[aria-expanded="true"]');
    open?.focus();
    open?.click();
    if (!open && target.matches('h2, .row')) one('.back')?.click();
  } else if (step && target.matches(`${STOPS}, .history button`)) {
    press.preventDefault();
    const stops = all(target.dataset.run ? '.history button' : STOPS);
    stops[stops.indexOf(target) + step]?.focus();
  }
});

document.addEventListener('input', ({ target }) => {
  if (target === search) filter({ q: search.value.trim() }, TYPING_PAUSE);
  else if (target === part('answer')) void preview(page);
});
part('state').addEventListener('change', () => filter({ state: part('state').value }));
// `until` includes the whole of its minute.
for (const [name, extra] of Object.entries({ since: 0, until: 59_999 }))
  part(name).addEventListener('change', () =>
    filter({ [name]: Math.max(0, new Date(part(name).value).getTime() + extra) }),
  );
document.addEventListener('visibilitychange', () => document.hidden || refresh());
addEventListener('hashchange', followAddress);

for (const link of all('footer a')) link.setAttribute('href', urlOf(link.getAttribute('href') ?? ''));
show(part('legend'), legend());
show(part('zone'), `Times are in ${ZONE}.`);
// The reader may have begun to type before this had loaded.
if (search.value && !view.q) choose({ q: search.value.trim() }, 'replaceState');
followAddress();
resumeAction(forFailures, page);
