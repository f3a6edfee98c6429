import { describe, expect, test } from 'vitest';
import { failureOf } from '../../src/run/failure.js';
import { LiveRun } from '../../src/run/live-run.js';

const source = { id: 'a~1', job: 'a', rules: { retries: 1 } };
const failure = failureOf(new Error('no'));

const STEPS = {
  interrupt: (run) => run.interrupt(),
  resume: (run) => run.resume(),

  offer: (run) => run.offer(),
  follow: (run) => run.follow(after('claim')),
  comeBack: (run) => run.comeBack(after('claim', 'start', 'conclude')),
  giveUp: (run) => run.giveUp(),
  close: (run) => run.close('skipped', 'why'),
  claim: (run) => run.claim(10, 'me:0'),
  unclaim: (run) => run.unclaim(),
  start: (run) => run.start(20),
  adopt: (run) => run.adopt('42'),
  conclude: (run) => run.conclude('failed', failure, 30),
  backOff: (run) => run.backOff(),
  retry: (run) => run.retry(),
  release: (run) => run.release(),
};

function after(...steps) {
  const run = new LiveRun(source, 0);
  for (const step of steps) STEPS[step](run);
  return run;
}

const IN_PHASE = {
  found: () => LiveRun.found(source, after('claim', 'start', 'adopt')),
  waiting: () => after(),
  claimed: () => after('claim'),
  running: () => after('claim', 'start'),
  remote: () => after('offer', 'follow'),
  ended: () => after('claim', 'start', 'adopt', 'conclude'),
  backoff: () => after('claim', 'start', 'conclude', 'backOff'),
  done: () => after('release'),
};

const ALLOWED = [
  ['found', 'interrupt', { phase: 'found', outcome: 'interrupted', open: true, child: '42' }],
  ['found', 'resume', { phase: 'waiting', backlog: true, child: undefined }],
  ['found', 'release', { phase: 'done', open: true }],
  ['found', 'giveUp', { phase: 'done', open: false, child: undefined }],
  ['found', 'close', { phase: 'done', outcome: 'skipped', open: false, error: 'why' }],
  ['found', 'follow', { phase: 'remote', outcome: 'running' }],

  ['waiting', 'giveUp', { phase: 'done', open: false }],
  ['waiting', 'offer', { phase: 'claimed', outcome: 'pending', attempt: 0, offered: 1 }],
  ['waiting', 'backOff', { phase: 'backoff', outcome: 'pending', attempt: 0 }],
  ['claimed', 'follow', { phase: 'remote' }],
  ['remote', 'follow', { phase: 'remote', outcome: 'running', attempt: 1, offered: undefined }],
  ['remote', 'comeBack', { phase: 'ended', outcome: 'failed', open: true }],
  ['remote', 'release', { phase: 'done', open: true }],
  ['waiting', 'close', { phase: 'done', outcome: 'skipped', open: false, attempt: 0 }],
  ['waiting', 'claim', { phase: 'claimed', outcome: 'running', attempt: 1, owner: 'me:0', started: 10 }],
  ['waiting', 'release', { phase: 'done', outcome: 'pending', open: true }],
  [
    'claimed',
    'unclaim',
    { phase: 'waiting', outcome: 'pending', attempt: 0, owner: 'me:0', started: undefined },
  ],
  ['claimed', 'start', { phase: 'running', started: 20 }],
  ['claimed', 'release', { phase: 'done' }],
  ['running', 'adopt', { phase: 'running', child: '42' }],
  [
    'running',
    'conclude',
    { phase: 'ended', outcome: 'failed', open: true, finished: 30, error: 'Error: no' },
  ],
  ['ended', 'backOff', { phase: 'backoff', child: undefined }],
  ['ended', 'release', { phase: 'done', outcome: 'failed' }],
  ['backoff', 'giveUp', { phase: 'done', open: false, outcome: 'failed' }],
  ['backoff', 'close', { phase: 'done', open: false }],
  ['backoff', 'retry', { phase: 'waiting', attempt: 1 }],
  ['backoff', 'release', { phase: 'done', open: true }],
  ['done', 'release', { phase: 'done' }],
];

describe.each(Object.keys(IN_PHASE))('a run that is %s', (phase) => {
  test.each(Object.keys(STEPS))('%s', (step) => {
    const run = IN_PHASE[phase]();
    const before = { ...run };
    const expected = ALLOWED.find((row) => row[0] === phase && row[1] === step)?.[2];
    if (expected) STEPS[step](run);
    else expect(() => STEPS[step](run)).toThrow(`cannot ${step} while it is ${phase}`);
    expect({ ...run }).toMatchObject(expected ?? before);
  });
});

test.each([
  ['succeeded', undefined, 1, undefined, false],
  ['skipped', undefined, 1, undefined, false],
  ['failed', failure, 1, undefined, true],
  ['timed-out', failure, 2, undefined, false],
  ['failed', failure, 1, { thrown: 'no' }, false],
])('whether a run stays open: %s, case %#', (outcome, thrown, attempts, doomed, open) => {
  const run = new LiveRun(source, 0, { doomed });
  for (let attempt = 1; attempt < attempts; attempt++) {
    for (const step of ['claim', 'start', 'conclude', 'backOff', 'retry']) STEPS[step](run);
  }
  run.claim(10);
  run.start(20);
  run.conclude(outcome, thrown, 30);
  expect([run.outcome, run.open]).toEqual([outcome, open]);
});
