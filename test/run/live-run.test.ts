import { describe, expect, test } from 'vitest';
import { failureOf } from '../../src/run/failure.js';
import { LiveRun } from '../../src/run/live-run.js';

const source = { id: 'a~1', job: 'a', rules: { retries: 1 } };
const failure = failureOf(new Error('no'));

const STEPS = {
  wait: (run) => run.wait('?', 50, 60),
  close: (run) => run.close('skipped', 'why'),
  claim: (run) => run.claim(10, 'me:0', false),
  unclaim: (run) => run.unclaim(),
  start: (run) => run.start(20),
  follow: (run) => run.follow(after('claim')),
  comeBack: (run) => run.comeBack(after('claim', 'start', 'conclude')),
  adopt: (run) => run.adopt('42'),
  conclude: (run) => run.conclude('failed', failure, 30),
  release: (run) => run.release(),
};

function after(...steps) {
  const run = new LiveRun(source, 0);
  for (const step of steps) STEPS[step](run);
  return run;
}

const IN_PHASE = {
  waiting: () => after(),
  claimed: () => after('claim'),
  running: () => after('claim', 'start'),
  remote: () => after('follow'),
  ended: () => after('claim', 'start', 'adopt', 'conclude'),
  done: () => after('release'),
};

const ALLOWED = [
  ['waiting', 'wait', { phase: 'waiting', state: 'pending', lane: '?', ready: 50, deadline: 60 }],
  ['waiting', 'close', { phase: 'done', state: 'skipped', outcome: 'skipped', attempt: 0 }],
  ['waiting', 'claim', { phase: 'claimed', state: 'running', attempt: 1, owner: 'me:0', started: 10 }],
  ['waiting', 'follow', { phase: 'remote', state: 'running' }],
  ['waiting', 'release', { phase: 'done', state: 'pending' }],
  ['claimed', 'unclaim', { phase: 'waiting', state: 'pending', attempt: 0, started: undefined }],
  ['claimed', 'start', { phase: 'running', started: 20 }],
  ['claimed', 'follow', { phase: 'remote' }],
  ['claimed', 'release', { phase: 'done' }],
  ['running', 'adopt', { phase: 'running', child: '42' }],
  [
    'running',
    'conclude',
    { phase: 'ended', state: 'pending', outcome: 'failed', finished: 30, error: 'Error: no' },
  ],
  ['remote', 'follow', { phase: 'remote', state: 'running', attempt: 1 }],
  ['remote', 'comeBack', { phase: 'ended', state: 'pending', outcome: 'failed' }],
  ['remote', 'release', { phase: 'done', state: 'running' }],
  ['ended', 'release', { phase: 'done', outcome: 'failed', child: undefined }],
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
  ['succeeded', undefined, {}, 'succeeded'],
  ['skipped', undefined, {}, 'skipped'],
  ['failed', failure, {}, 'pending'],
  ['timed-out', failure, { attempt: 1 }, 'failed'],
  ['timed-out', failure, { attempt: 1, spared: 1 }, 'pending'],
  ['failed', failure, { doomed: { thrown: 'no' } }, 'failed'],
])('the state after an attempt that %s, case %#', (outcome, thrown, before, state) => {
  const run = new LiveRun(source, 0, before);
  run.claim(10, 'me:0', false);
  run.start(20);
  run.conclude(outcome, thrown, 30);
  expect([run.outcome, run.state]).toEqual([outcome, state]);
});
