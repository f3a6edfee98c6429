import type { Asked, Board, List } from './data.js';
import { type Child, h } from './dom.js';
import { listed, moment, number } from './format.js';
import { icon, type Look } from './marks.js';

interface Health {
  look: Look;
  headline: string;
  note: Child;
}

/** The page's headline, with its icon and note. `latest` is the result of the last board request. */
export function healthOf(board: Board | undefined, latest: Asked<Board>): Health {
  if (latest.isSignedOut) {
    const link = h('a', { id: 'sign-in', href: location.href }, 'Sign in again');
    return { look: 'missed', headline: 'You need to sign in', note: link };
  }
  if (latest.why || !board) {
    const since = board ? `This is how it stood on ${moment(board.now)}. ` : '';
    const note = `${latest.why?.replace(/\.?$/, '.')} ${since}Trying again…`;
    return { look: 'missed', headline: 'Lost touch with the clock', note };
  }
  const { clock, list } = board;
  if (clock.problem)
    return {
      look: 'failed',
      headline: 'The clock is not well',
      note: `${nameOf(clock)} says that ${clock.problem}`,
    };
  if (clock.isWaiting) {
    const note = `${nameOf(clock)} will begin once nothing else holds it. Its log says what does.`;
    return { look: 'pending', headline: 'Waiting to upgrade the store', note };
  }
  if (!list)
    return { look: 'pending', headline: 'Reading the store…', note: clock.pid && `${nameOf(clock)} is well` };
  const { leader, headline, pause, unserved, counts } = list;
  const standing =
    leader && clock.pid && `${nameOf(clock)} is ${clock.isWorker ? 'a worker' : 'standing by'}`;
  if (leader && !leader.running)
    return {
      look: 'missed',
      headline: 'No clock leads',
      note: standing || 'Nothing runs until one is started.',
    };
  const subject = clock.name === 'clock' ? 'The clock' : `The clock “${clock.name}”`;
  const notes = [
    pause?.reason && `Nothing runs, since ${pause.reason}.`,
    pause?.until && `The pause ends on ${moment(pause.until)}.`,
    unserved && [
      `No worker can take ${listed(unserved.jobs, unserved.otherJobs)}. Start one whose file has the job: `,
      h('code', {}, unserved.command),
    ],
    `${subject} is ticking, led by ${nameOf(leader ?? clock)}${standing ? `; ${standing}` : ''}`,
  ];
  const look = counts.failing + counts.failed.value > 0 ? 'failed' : headline ? 'missed' : 'succeeded';
  return { look, headline: headline || 'All is well', note: notes.find(Boolean) };
}

export function banner({ look, headline, note }: Health): Child {
  return [icon(look), h('div', {}, h('h1', {}, headline), h('p', {}, note))];
}

export function tally({ counts: { jobs, isPlain, failing, failed, paused }, cluster }: List): Child {
  const waiting = cluster.waits.reduce((sum, { runs }) => sum + runs, 0) || cluster.waiting;
  const counts = {
    [isPlain ? 'Events' : 'Jobs']: jobs,
    Running: cluster.running,
    ...(waiting > 0 && { Waiting: waiting }),
    ...((isPlain || failing > 0) && { Failing: failing }),
    ...(!isPlain && { Failed: number(failed) }),
    Paused: number(paused),
  };
  return Object.entries(counts).map(([name, count]) =>
    h('div', {}, h('dt', {}, name), h('dd', {}, count.toLocaleString())),
  );
}

function nameOf({ pid, host }: { pid?: number | null; host?: string | null }): string {
  return `pid ${pid} on ${host}`;
}
