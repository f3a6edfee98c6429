// Other schedulers' names for our options. The patterns match names in lower case, without underscores.
import { quote } from '../util/text.js';

const OURS: [theirs: RegExp, ours: string, advice?: string][] = [
  [/^(?:time)?zone$/, 'tz'],
  [/^(?:retry|maxretr(?:y|ies)|retry(?:count|limit))$/, 'retries'],
  [/^(?:max)?(?:attempts|tries)$/, 'retries', 'Write "retries", which does not count the first attempt.'],
  [
    /^(?:threads?|threaded|fork|worker)$/,
    'isolate',
    'Jobs already run side by side. For one that blocks the thread, write "isolate: true".',
  ],
  [/^maxthreads$/, 'concurrency'],
  [/^(?:protect|nooverlap|preventoverlap|preventoverrun|waitforcompletion|singleton)$/, 'overlap'],
  [/^(?:data|payload|params|arguments)$/, 'args'],
  [/^(?:start|startdate|starttime)$/, 'startAt'],
  [/^(?:end|enddate|endtime|stopat|until)$/, 'endAt'],
  [
    /^(?:after|delay|startafter)$/,
    'in',
    'For a one-off, write "in" or "at". To follow a job, call after() in the clock file.',
  ],
  [/^(?:maxruns|maxexecutions|times)$/, 'limit'],
  [/^(?:randomdelay|maxrandomdelay|splay)$/, 'jitter'],
];

/** Advice on which of `names` to write for another scheduler's option, or empty text. */
export function adviceOnForeignOption(given: string, names: string[]): string {
  const name = given.toLowerCase().replaceAll('_', '');
  const [, ours, advice] = OURS.find(([theirs, ours]) => theirs.test(name) && names.includes(ours)) ?? [];
  return ours === undefined ? '' : ` ${advice ?? `Did you mean ${quote(ours)}?`}`;
}
