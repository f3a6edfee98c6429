// The actions offered for an event, a run, a job, many failures and the whole clock. An offer captures its
// target when it is made, so the reader confirms exactly what the question named.
import type { erasurePlan, failuresPlan, movePlan } from '../plans.js';
import type { Answer, Offer } from './actions.js';
import { ask, type EventRow, type JobRow, type List, type Mark, type Run, type RunRow } from './data.js';
import { type Child, h } from './dom.js';
import { counted, inBothZones, length, listed, moment } from './format.js';
import { badge } from './marks.js';
import type { View } from './view.js';

type Plan<Work extends (...given: never[]) => unknown> = Awaited<ReturnType<Work>>;
type Owner = { job: string; stored?: string | undefined };

const MOST_NAMED = 10;

const named = ({ job, stored }: Owner) => (stored ? `${job} for ${stored}` : job);
const pathOf = (kind: string, target: string, action: string) =>
  `api/${kind}/${encodeURIComponent(target)}/${action}`;

/** An event's offers. Its current run and its failure keep their buttons, whichever run is shown. */
export function forEvent(event: EventRow, list: List): Offer[] {
  const { stored, current, failure, detail } = event;
  const run = detail?.run;
  return [
    !list.pause?.reason && runningNow(event),
    run && forRun(run, list),
    current?.open && !run?.open && cancelling(current, 'Cancel the current run'),
    failure && !run?.isFailure && dismissing(failure, 'Dismiss the failure'),
    pausing(event, list),
    stored !== undefined && forSchedule(stored, event),
  ].flatMap((offer) => offer || []);
}

export function forRun(run: Run, list: List): Offer[] {
  const retrying: Offer = {
    name: 'retry',
    label: 'Retry this run',
    question: `Run ${named(run)} again, as due ${moment(run.due)}? It may overlap a scheduled run.`,
    path: pathOf('runs', run.id, 'retry'),
    told: outcomeOf,
  };
  return [
    run.canRetry && !list.pause?.reason && retrying,
    run.isFailure && dismissing(run, 'Dismiss'),
    (run.open || run.parts?.pending) && cancelling(run, run.open ? 'Cancel this run' : 'Cancel its parts'),
  ].flatMap((offer) => offer || []);
}

export function forJob(job: JobRow, list: List): Offer[] {
  return [pausing(job, list)];
}

export function forClock(list: List): Offer[] {
  const { pause } = list;
  const resuming: Offer = {
    name: 'resume',
    key: 'pause',
    label: pause?.reason ? 'Accept this store' : 'Resume all',
    question: pause?.reason
      ? `Run the jobs on this store? If the original is still in use, both will run them, and customers will get everything twice.${heldIn(list)}`
      : `Every job is paused. Resume them all? Of what came due meanwhile, only one-offs and followers will run.${heldIn(list)}`,
    path: 'internal/clock/resume',
    told: () => 'Resumed every job.',
  };
  return pause ? [resuming] : [];
}

export function forSearch({ q }: View): Offer[] {
  const erasing: Offer = {
    name: 'erase',
    label: 'Erase these schedules',
    path: 'internal/schedule/erase',
    async prepare() {
      const { answer, why } = await ask<Plan<typeof erasurePlan>>('internal/erasure', { q });
      if (!answer?.ids.length) return { why: why ?? 'No schedule matches.' };
      const { ids, digest } = answer;
      const names = listed(ids.slice(0, MOST_NAMED), ids.length - MOST_NAMED, 'other');
      return {
        query: { q, digest },
        question: `Erase ${counted(ids.length, 'schedule')}: ${names}? Every run, with its args and output, goes too. This cannot be undone.`,
      };
    },
    told: ({ result }) => {
      const { schedules, runs } = result as { schedules: number; runs: number };
      return `Erased ${counted(schedules, 'schedule')} and ${counted(runs, 'run')}.`;
    },
  };
  return [erasing];
}

export function forFailures({ job, q, since, until }: View): Offer[] {
  const many = (name: string, verb: string, consequence: string, told: Offer['told']): Offer => ({
    name: `${name}-all`,
    label: `${verb} all`,
    path: `internal/failures/${name}`,
    told,
    async prepare() {
      const filter = { job, q, since, until };
      const { answer, why } = await ask<Plan<typeof failuresPlan>>('internal/failures', {
        ...filter,
        for: name,
      });
      if (!answer?.count) return { why: why ?? (answer?.left.join(' ') || 'No failure matches.') };
      const { count, hasMore, left, asked } = answer;
      const which = `${hasMore ? 'the newest ' : ''}${counted(count, 'failed run')} of ${job}`;
      return {
        count,
        query: { ...filter, asked },
        question: [`${verb} ${which}?`, consequence, ...left].join(' '),
      };
    },
  });
  return [
    many('retry', 'Retry', "Each runs once more, within the job's limits. Pause stops this.", retried),
    many('dismiss', 'Dismiss', 'They stay in the history.', ({ dismissed = 0, isOver }, count) =>
      isOver ? `Dismissed ${counted(dismissed, 'run')}.` : progress(dismissed, count),
    ),
  ];
}

function retried(
  { succeeded = 0, failed = 0, skipped = 0, passedOver = 0, isOver }: Answer,
  count: number,
): Child {
  const others = { 'failed again': failed, skipped, 'left out': isOver && passedOver };
  const words = [
    `${succeeded.toLocaleString()} succeeded`,
    ...Object.entries(others).flatMap(([what, some]) => (some ? `${some.toLocaleString()} ${what}` : [])),
  ].join(', ');
  return isOver ? `Done: ${words}.` : [progress(succeeded + failed + skipped, count), ` · ${words}`];
}

function progress(done: number, count: number): Child {
  return [
    h('progress', { max: count, value: done, 'aria-hidden': true }),
    `${done.toLocaleString()} of ${count.toLocaleString()}`,
  ];
}

/** "Run now". A one-off must run only once, so a coming stored one-off is moved to now, not triggered. */
function runningNow(event: EventRow): Offer | false {
  const { once, stored, coming, current, detail } = event;
  const offer = { name: 'trigger', label: 'Run now' };
  if (!once)
    return {
      ...offer,
      question: `Run ${named(event)} now? Its schedule does not move.${current?.open ? ' Its last run is not over, so its overlap rule applies.' : ''}`,
      path: pathOf('jobs', detail?.trigger ?? '', 'trigger'),
      told: outcomeOf,
    };
  if (stored === undefined || coming.length === 0 || current?.open) return false;
  return {
    ...offer,
    question: `Run ${named(event)} now, and not on ${inBothZones(once)}?`,
    path: 'internal/schedule/move',
    query: { id: stored, to: 'now' },
    told: () => `Moved ${stored} to now.`,
  };
}

function cancelling(run: RunRow, label: string): Offer {
  const parts = run.open ? '' : `the ${counted(run.parts?.pending ?? 0, 'unfinished part')} of `;
  const what = `${parts}${named(run)}, as due ${moment(run.due)}`;
  return {
    name: 'end',
    label,
    question: `Cancel ${what}? There will be no retry.`,
    path: pathOf('runs', run.id, 'cancel'),
    told: ({ cancelled }) => (cancelled ? `Cancelled ${what}.` : 'It was over already.'),
  };
}

function dismissing(run: RunRow, label: string): Offer {
  return {
    name: 'dismiss',
    label,
    question: `Dismiss the failure of ${named(run)}, as due ${moment(run.due)}? It stays in the history, and is not run again.`,
    path: 'internal/run/dismiss',
    query: { id: run.id },
    told: ({ result }) => (result ? 'Dismissed.' : 'It had been dealt with already.'),
  };
}

/** Pause or Resume. Resume lifts the widest pause that applies. Both share a key, to keep the focus. */
function pausing({ job, stored, pause }: Owner & Pick<JobRow, 'pause'>, list: List): Offer {
  const [resumingAll] = forClock(list);
  if (resumingAll) return resumingAll;
  const isAlone = stored !== undefined && pause?.target !== job;
  const [name, target] = [pause ? 'resume' : 'pause', isAlone ? stored : job];
  const what = isAlone ? named({ job, stored }) : `every event of ${job}`;
  return {
    name,
    key: 'pause',
    label: pause ? 'Resume' : 'Pause',
    question: pause
      ? `Resume ${what}? Of what came due meanwhile, only one-offs and followers will run.${isAlone ? '' : heldIn(list, job)}`
      : `Pause ${what}? Of what comes due meanwhile, only one-offs and followers will run later.`,
    path: isAlone ? `internal/schedule/${name}` : pathOf('jobs', job, name),
    query: { id: isAlone && stored },
    told: () => (pause ? `Resumed ${target}.` : `Paused ${target}. It stays paused across restarts.`),
  };
}

/** Says how many waiting runs a resume may start. A narrower pause may still hold some of them. */
function heldIn({ cluster }: List, job?: string): string {
  const held = cluster.waits.filter((wait) => wait.for === 'pause' && (job ?? wait.job) === wait.job);
  const runs = held.reduce((sum, wait) => sum + wait.runs, 0);
  return runs > 0 ? ` Up to ${counted(runs, 'waiting run')} will start.` : '';
}

function forSchedule(id: string, { tz, detail }: EventRow): Offer[] {
  const forms = { cron: 'cron expression', rrule: 'rule', at: 'time', every: 'period' };
  const { field = 'every', text = '' } = detail?.timing ?? {};
  const zone = tz ?? (text.endsWith('Z') ? "UTC or, without the Z, the clock's zone" : "the clock's zone");
  return [
    {
      name: 'move',
      label: 'Move',
      question: `Move ${id} to this ${forms[field]}${field === 'every' ? '' : `, in ${zone}`}?`,
      text,
      hasLines: field === 'rrule',
      path: 'internal/schedule/move',
      query: { id },
      async preview(to) {
        const { answer, why } = await ask<Plan<typeof movePlan>>('internal/move', { id, to });
        if (!answer || answer.isSame) return { why, effect: answer && 'That changes nothing.' };
        const when = answer.next
          ? `It will run on ${inBothZones(answer.next)}.`
          : 'It will have no more runs.';
        return {
          why,
          effect: answer.hasBeenDue ? `${when} It has been due before, so that is a second run.` : when,
        };
      },
      told: ({ result }) => (result ? `Moved ${id}.` : 'Nothing has changed.'),
    },
    {
      name: 'remove',
      label: 'Remove',
      question: `Remove ${id}? Its waiting runs are dropped, and its history stays.`,
      path: 'internal/schedule/remove',
      query: { id },
      told: () => `Removed ${id}.`,
    },
  ];
}

/** The outcome of a started run. If the run outlasts the request, `history` gives its latest state. */
function outcomeOf({ id, outcome = 'pending' }: Answer, _count: number, history: Mark[]): Child {
  const { look = outcome, open, started, finished } = history.find((run) => run.id === id) ?? {};
  return [badge(look), !open && started && finished && ` in ${length(finished - started)}`];
}
