import { propose, send } from './actions.js';
import { comingDay } from './day.js';
import { show } from './dom.js';
import { pager, rows } from './events.js';
import { ZONE } from './format.js';
import { banner, healthOf, tally } from './health.js';
import { legend } from './marks.js';
import { processList } from './processes.js';

const REFRESH = 2000;
const REFRESH_UNSEEN = 30_000;
const REFRESH_DAY = 30_000;
const PATIENCE = 6000;
const TYPING_PAUSE = 120;

const part = (id) => document.getElementById(id);
const search = part('search');
// fetch refuses an address with a password in it, which the page's own may have.
const urlOf = (path) => new URL(path, location.origin + location.pathname);

/** What the reader has chosen: `q`, `page`, `event` and `run`. It lives in the address, to be passed on. */
let view;
let board;
/** The last list that the clock could give, and when. */
let shown;
let lost;
let timer;
let asking;
/** The action in hand: see actions.js. */
let act;
let dayDue = 0;

async function refresh() {
  clearTimeout(timer);
  asking?.abort();
  const mine = new AbortController();
  asking = mine;
  const answer = await ask(mine);
  if (asking !== mine) return;
  timer = setTimeout(refresh, document.hidden ? REFRESH_UNSEEN : REFRESH);
  lost = answer.lost;
  if (!lost) board = answer;
  if (answer.list) shown = answer;
  render();
  if (answer.list && !document.hidden && performance.now() >= dayDue) refreshDay();
}

/** The day is more work than the list, so it is asked for after it, and less often. */
async function refreshDay() {
  dayDue = performance.now() + REFRESH_DAY;
  const day = await fetch(urlOf('internal/day'))
    .then((response) => response.ok && response.json())
    .catch(() => undefined);
  if (day) show(part('day'), comingDay(day));
  else dayDue = 0;
}

async function ask(controller) {
  const url = urlOf(`internal/board?${new URLSearchParams(view)}`);
  const deadline = setTimeout(() => controller.abort(), PATIENCE);
  try {
    const response = await fetch(url, { signal: controller.signal });
    return response.ok ? await response.json() : { lost: `It answered with status ${response.status}.` };
  } catch {
    return { lost: 'It does not answer.' };
  } finally {
    clearTimeout(deadline);
  }
}

function render() {
  const health = healthOf(board, lost);
  document.title = `${health.headline} · ${board?.clock.name ?? 'clockwork'}`;
  document.body.classList.toggle('stale', Boolean(lost) || shown !== board);
  show(part('health'), banner(health));
  if (!shown) return;
  show(part('counts'), tally(shown.list));
  show(part('events'), rows(shown, view, act));
  show(part('pages'), pager(shown.list));
  show(part('processes'), processList(shown.list.cluster, shown.clock));
}

/** Takes an action one step on: `step` is its name, and then "confirm" or "cancel". */
async function advance(step) {
  const before = act;
  if (step === 'confirm') act = { ...act, stage: 'sending' };
  else if (step === 'cancel') act = undefined;
  else
    act = propose(
      step,
      shown.list.rows.find(({ id }) => id === view.event),
    );
  render();
  // The focus goes to Cancel, so that a key that is held down confirms nothing.
  const focus = act?.stage === 'asking' ? 'cancel' : before.action;
  document.querySelector(`[data-action="${focus}"]`)?.focus();
  if (step !== 'confirm') return;
  const sent = act;
  const result = await send(sent, urlOf);
  if (act !== sent) return;
  // The list comes first, so that the result is never shown beside the state from before it.
  if (result.answer?.id) choose({ run: result.answer.id });
  dayDue = 0;
  await refresh();
  if (act === sent) act = result;
  render();
}

function choose(changes, delay = 0) {
  view = Object.fromEntries(Object.entries({ ...view, ...changes }).filter(([, value]) => value));
  history.replaceState(null, '', `#${new URLSearchParams(view)}`);
  clearTimeout(timer);
  timer = setTimeout(refresh, delay);
}

function followAddress() {
  view = Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
  if (!/^[1-9]\d{0,8}$/.test(view.page)) delete view.page;
  search.value = view.q ?? '';
  refresh();
}

document.addEventListener('click', ({ target, detail: clicks }) => {
  const action = target.closest('[data-action]:not([aria-disabled="true"])')?.dataset.action;
  // The second half of a double click may land on the button that confirms.
  if (action && !(action === 'confirm' && clicks > 1)) advance(action);
  const control = target.closest('[data-event], [data-run], [data-page][aria-disabled="false"]');
  if (!control) return;
  const { event, run, page } = control.dataset;
  if (event || act?.stage === 'asking') act = undefined;
  if (event) choose({ event: event !== view.event && event, run: '' });
  else choose(run ? { run } : { page });
  if (page) scrollTo(0, 0);
  render();
});

document.addEventListener('keydown', (press) => {
  const { key, target } = press;
  const step = { ArrowDown: 1, ArrowUp: -1 }[key];
  if (press.ctrlKey || press.metaKey || press.altKey) return;
  if (key === '/' && target !== search) {
    press.preventDefault();
    search.select();
    search.focus();
  } else if (key === 'Escape' && act?.stage === 'asking') {
    advance('cancel');
  } else if (key === 'Escape' && target !== search) {
    const open = document.querySelector('[aria-expanded="true"]');
    open?.focus();
    open?.click();
  } else if (step && target.matches('#search, .row, .history button')) {
    press.preventDefault();
    const stops = [...document.querySelectorAll(target.dataset.run ? '.history button' : '#search, .row')];
    stops[stops.indexOf(target) + step]?.focus();
  }
});

search.addEventListener('input', () => choose({ q: search.value.trim(), page: '' }, TYPING_PAUSE));
document.addEventListener('visibilitychange', () => document.hidden || refresh());
addEventListener('hashchange', followAddress);

show(part('legend'), legend());
show(part('zone'), `Times are in ${ZONE}.`);
followAddress();
