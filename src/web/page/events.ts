import { actions } from './actions.js';
import type { EventRow, List } from './data.js';
import { detail } from './detail.js';
import { type Child, h, sheet } from './dom.js';
import { counted, inBothZones, length, moment, span } from './format.js';
import { badge, mark, pauseTag, toneOf, wordFor } from './marks.js';
import { forEvent } from './proposals.js';
import { linkTo, runsOf, type View } from './view.js';

/** A run is shown as overdue only when it is more than this many ms late. */
const OVERDUE = 5000;
const SEARCHED = 'An id is found by its start, or in "quotes" by the whole of it.';

export function eventSheet(list: List, now: number, view: View, hasControl: boolean): Child {
  const columns = ['Event', 'Last run', 'Past and coming runs', 'Next run'];
  const removed = (list.removed ?? []).map((owner) =>
    h(
      'li',
      { class: 'event', 'data-key': `removed ${owner.stored}` },
      h(
        'a',
        { class: 'row', href: runsOf(owner) },
        h('span', { class: 'name' }, nameOf(owner, view), h('small', {}, 'Removed. Its runs are on record.')),
      ),
    ),
  );
  const items = [...list.rows.map((event) => row(event, list, now, view, hasControl)), ...removed];
  return sheet('events', columns, 'Events', items, whyNone(list, view));
}

function whyNone({ job, next }: List, { q }: View): string {
  if (job)
    return next
      ? 'None so far matches. Go on to the next page.'
      : `No schedule matches. ${q ? SEARCHED : ''}`;
  return q
    ? `Nothing matches “${q}”. The search looks at job names, the clock file’s schedules and stored schedules’ ids, and not at args. ${SEARCHED}`
    : 'This clock has no events.';
}

export function pager({ job, page = 1, pages = 1, found = 0, isCut, next, counts }: List, view: View): Child {
  const link = (changes: View, word: string) =>
    h('a', { 'data-key': word, href: linkTo({ ...view, ...changes, run: '', event: '' }) }, word);
  if (job)
    return (
      (next || view.after) && [
        view.after ? link({ after: '' }, 'First page') : h('span', {}),
        next && link({ after: next }, 'Next'),
      ]
    );
  if (pages === 1)
    return isCut && h('span', {}, 'More schedules match. Type more of the id, or open their job.');
  const step = (to: number, word: string) =>
    h('button', { type: 'button', 'data-page': to, 'aria-disabled': to < 1 || to > pages }, word);
  const place = `Page ${page.toLocaleString()} of ${pages.toLocaleString()} · ${counted(found, counts.isPlain ? 'event' : 'job')}`;
  return [step(page - 1, 'Previous'), h('span', {}, place), step(page + 1, 'Next')];
}

function nameOf({ job, stored }: Pick<EventRow, 'job' | 'stored'>, view: View): Child {
  return h('strong', {}, view.job && stored ? stored : [job, stored && h('span', { class: 'tag' }, stored)]);
}

function row(event: EventRow, list: List, now: number, view: View, hasControl: boolean): Child {
  const { id, words, tz, once, failure, telling } = event;
  const isOpen = id === view.event;
  const schedule = once ? `Once, on ${inBothZones(once)}` : tz ? `${words} · ${tz}` : words;
  return h(
    'li',
    { class: failure ? 'event failing' : 'event', 'data-key': id },
    h(
      'button',
      { type: 'button', class: 'row', 'data-event': id, 'data-telling': telling, 'aria-expanded': isOpen },
      h('span', { class: 'name' }, nameOf(event, view), h('small', {}, schedule)),
      h('span', { class: 'last' }, last(event, now)),
      timeline(event),
      h('span', { class: 'next' }, next(event, now)),
      failure?.error && !isOpen && h('span', { class: 'error' }, failure.error),
    ),
    isOpen &&
      event.detail &&
      detail(
        event.detail,
        hasControl && actions(id, forEvent(event, list), event.detail.history),
        runsOf(event),
      ),
  );
}

function last({ current, failure, stuck }: EventRow, now: number): Child {
  if (!current) return h('span', { class: 'faint' }, 'Not run yet');
  const { look, open, due, started, finished, awaited, parts } = current;
  const ago = span(now - (finished ?? started ?? due));
  if (stuck)
    return [
      badge('stuck'),
      h('small', {}, look === 'running' ? `running for ${ago}` : 'behind a run that does not end'),
    ];
  const hasFailed = toneOf(look) === 'bad';
  const notes = [
    awaited && !hasFailed ? `for ${awaited} · ${ago}` : open && !hasFailed ? `for ${ago}` : `${ago} ago`,
    open && hasFailed && 'will retry',
    failure && !hasFailed && 'failed before',
    parts ? parts.words : !open && started && finished && `took ${length(finished - started)}`,
  ];
  return [badge(look), ' ', h('small', {}, notes.filter(Boolean).join(' · '))];
}

function next({ pause, awaited, coming: [due], jitter }: EventRow, now: number): Child {
  if (pause) return pauseTag(pause);
  if (due === undefined)
    return h('span', { class: 'faint' }, awaited ? `Waits for ${awaited}` : 'No more runs');
  const wait = due + jitter - now;
  const when =
    wait < -OVERDUE
      ? h('span', { class: 'badge warn' }, `${span(-wait)} overdue`)
      : h('span', {}, wait > 0 ? `in ${span(wait)}` : 'now');
  return [when, h('small', {}, moment(due + jitter))];
}

function timeline({ past, coming }: EventRow): Child {
  const groups = new Map<string, number>();
  for (const { look } of past) groups.set(wordFor(look), (groups.get(wordFor(look)) ?? 0) + 1);
  const summary = [...groups].map(([word, count]) => `${count} ${word.toLowerCase()}`).join(', ');
  const marks = past.map(({ look, due }) => mark(toneOf(look), `${wordFor(look)}: ${moment(due)}`));
  return h(
    'span',
    { class: 'timeline', role: 'img', 'aria-label': `Recent runs: ${summary || 'none'}` },
    h('span', { class: 'past' }, marks.reverse()),
    h(
      'span',
      { class: 'ahead' },
      coming.map((due) => mark('coming', `Due ${moment(due)}`)),
    ),
  );
}
