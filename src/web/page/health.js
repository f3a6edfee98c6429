import { h } from './dom.js';
import { counted, listed, moment, number } from './format.js';
import { icon } from './marks.js';

/** The headline, the icon beside it, and the line beneath. `lost` is why the clock cannot be heard. */
export function healthOf(board, lost) {
  if (lost) {
    const since = board ? `This is how it stood on ${moment(board.now)}. ` : '';
    return {
      outcome: 'missed',
      headline: 'Lost touch with the clock',
      note: `${lost} ${since}Trying again…`,
    };
  }
  const { clock, list } = board;
  if (clock.problem) {
    const note = `${nameOf(clock)} says that ${clock.problem}`;
    return { outcome: 'failed', headline: 'The clock is not well', note };
  }
  if (clock.isWaiting) {
    const note = `${nameOf(clock)} will begin once nothing else holds it. Its log says what does.`;
    return { outcome: 'pending', headline: 'Waiting to upgrade the store', note };
  }
  if (!list)
    return {
      outcome: 'pending',
      headline: 'Reading the store…',
      note: clock.pid && `${nameOf(clock)} is well`,
    };
  const { leader, counts, cluster, rows } = list;
  const standing =
    leader && clock.pid && `${nameOf(clock)} is ${clock.isWorker ? 'a worker' : 'standing by'}`;
  if (leader && !leader.running)
    return {
      outcome: 'missed',
      headline: 'No clock leads',
      note: standing ?? 'Nothing runs until one is started.',
    };
  if (cluster.unserved) {
    const { runs, jobs, otherJobs, command } = cluster.unserved;
    return {
      outcome: 'missed',
      headline: `${counted(runs, 'run')} ${runs === 1 ? 'is' : 'are'} waiting with no worker`,
      note: `No worker can take ${listed(jobs, otherJobs)}. Start one whose file has the job: `,
      command,
    };
  }
  const subject = clock.name === 'clock' ? 'The clock' : `The clock “${clock.name}”`;
  const note = `${subject} is ticking, led by ${nameOf(leader ?? clock)}${standing ? `; ${standing}` : ''}`;
  const stuck = rows.find((row) => row.stuck);
  const { failing, failed } = counts;
  const troubles = [
    failing > 0 && `${counted(failing, 'event')} ${failing === 1 ? 'is' : 'are'} failing`,
    failed.value > 0 && `${number(failed)} ${failed.value === 1 ? 'run has' : 'runs have'} failed`,
  ].filter(Boolean);
  if (troubles.length > 0) return { outcome: 'failed', headline: troubles.join(', and '), note };
  if (stuck) return { outcome: 'missed', headline: `${stuck.job} is stuck`, note };
  return { outcome: 'succeeded', headline: 'All is well', note };
}

export function banner({ outcome, headline, note, command }) {
  return [
    icon(outcome),
    h('div', {}, h('h1', {}, headline), h('p', {}, note, command && h('code', {}, command))),
  ];
}

export function tally({ counts: { jobs, isPlain, failing, failed, paused }, cluster: { running, waiting } }) {
  const counts = {
    [isPlain ? 'Events' : 'Jobs']: jobs,
    Running: running,
    ...(waiting > 0 && { 'Awaiting a worker': waiting }),
    ...((isPlain || failing > 0) && { Failing: failing }),
    ...(!isPlain && { Failed: number(failed) }),
    Paused: number(paused),
  };
  return Object.entries(counts).map(([name, count]) =>
    h('div', {}, h('dt', {}, name), h('dd', {}, count.toLocaleString())),
  );
}

function nameOf({ pid, host }) {
  return `pid ${pid} on ${host}`;
}
