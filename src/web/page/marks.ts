import type { JobRow } from './data.js';
import { type Child, h } from './dom.js';
import { moment } from './format.js';

const DISC = 'M8 1a7 7 0 1 0 0 14A7 7 0 0 0 8 1Z';
const CROSS = 'M5.5 5.5l5 5m0-5l-5 5';
const TRIANGLE = 'M8 1l7.5 13.5H.5Z';
const BLOCK = 'M3 1h10l2 2v10l-2 2H3l-2-2V3Z';

/** Each state has its own word and icon, so that colour is never the only sign. */
const LOOKS = {
  succeeded: ['Succeeded', 'good', DISC, 'M5 8.2l2 2 4-4.4'],
  failed: ['Failed', 'bad', BLOCK, CROSS],
  'timed-out': ['Timed out', 'bad', BLOCK, 'M8 4.5V8l2.5 1.5'],
  interrupted: ['Interrupted', 'bad', BLOCK, 'M8 4.5v4m0 3v0'],
  missed: ['Missed', 'warn', TRIANGLE, 'M8 6v3.5m0 2.5v0'],
  stuck: ['Stuck', 'warn', TRIANGLE, 'M6.5 8v4m3-4v4'],
  skipped: ['Skipped', 'quiet', DISC, 'M5 8h6'],
  cancelled: ['Cancelled', 'quiet', DISC, CROSS],
  dismissed: ['Dismissed', 'quiet', BLOCK, 'M5 8h6'],
  retried: ['Retried', 'quiet', BLOCK, 'M4.5 8h7L9 5.5M11.5 8L9 10.5'],
  stopping: ['Stopping', 'busy', DISC, 'M6 6h4v4H6Z'],
  running: ['Running', 'busy', DISC, 'M6.5 5.5v5l4-2.5Z'],
  pending: ['Waiting', 'busy', DISC, 'M4.8 8v0M8 8v0M11.2 8v0'],
} as const;

export type Look = keyof typeof LOOKS;

export function icon(look: Look): Child {
  const [, tone, shape, line] = LOOKS[look];
  const attributes = { class: `icon ${tone}`, viewBox: '0 0 16 16', 'aria-hidden': true };
  return h('svg', attributes, h('path', { d: shape }), h('path', { class: 'line', d: line }));
}

export function wordFor(look: Look): string {
  return LOOKS[look][0];
}

export function toneOf(look: Look): string {
  return LOOKS[look][1];
}

export function badge(look: Look): Child {
  return h('span', { class: `badge ${toneOf(look)}` }, icon(look), wordFor(look));
}

export function pauseTag(pause: JobRow['pause']): Child {
  return (
    pause && [
      h('span', { class: 'tag' }, 'Paused'),
      pause.until && h('small', {}, ` until ${moment(pause.until)}`),
    ]
  );
}

/** One run on a timeline. `tone` is the tone of the run's outcome, or "coming". */
export function mark(tone: string, title?: string): Child {
  return h('i', { class: `mark ${tone}`, title });
}

export function legend(): Child {
  const words = {
    good: 'Succeeded',
    bad: 'Failed',
    warn: 'Missed',
    quiet: 'Skipped',
    busy: 'Running',
    coming: 'Coming',
  };
  return Object.entries(words).map(([tone, word]) => h('li', {}, mark(tone), word));
}
