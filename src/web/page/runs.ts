// The runs of one job, or the parts of one run.
import { actions } from './actions.js';
import type { List, RunRow } from './data.js';
import { runDetail, tookOf } from './detail.js';
import { type Child, h, sheet } from './dom.js';
import { length, moment } from './format.js';
import { badge } from './marks.js';
import { forRun } from './proposals.js';
import { linkTo, type View } from './view.js';

export function runSheet(list: List, view: View, hasControl: boolean): Child {
  const { runs = [], next, parent } = list;
  const none = next ? 'None among the latest runs matches. Go on to older ones.' : 'No run matches.';
  const items = runs.map((run) => row(run, list, view, hasControl));
  return [
    parent &&
      h(
        'p',
        { class: 'note' },
        'These are the parts that have not succeeded, of ',
        h(
          'a',
          { href: linkTo({ job: parent.job, show: 'runs', run: parent.id }) },
          `the run due ${moment(parent.due)}`,
        ),
        `: ${parent.parts?.words ?? 'it has none now'}.`,
      ),
    sheet('runs', ['Outcome', view.parts ? 'Part' : 'Schedule', 'Due', 'Took'], 'Runs', items, none),
  ];
}

function row(run: RunRow, list: List, view: View, hasControl: boolean): Child {
  const { id, job, stored, look, open, due, error, isFailure, parts, partArgs, awaited } = run;
  const isOpen = id === view.run;
  const took = open ? undefined : tookOf(run);
  const reason = [awaited && `Waits for ${awaited}`, parts?.words, error].filter(Boolean).join(' · ');
  return h(
    'li',
    { class: isFailure ? 'event failing' : 'event', 'data-key': id },
    h(
      'button',
      { type: 'button', class: 'row', 'data-open-run': id, 'aria-expanded': isOpen },
      h('span', { class: 'outcome' }, badge(look)),
      h(
        'span',
        { class: 'name' },
        h('strong', {}, stored ?? (partArgs ? `${job} ${partArgs}` : job)),
        reason && !isOpen && h('span', { class: 'reason' }, reason),
      ),
      h('span', { class: 'due' }, moment(due)),
      h('span', { class: 'took faint' }, took !== undefined && length(took)),
    ),
    isOpen &&
      list.run?.id === id &&
      runDetail(list.run, list.args, hasControl && actions(id, forRun(list.run, list), [list.run])),
  );
}
