import { spawnSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { argvOf } from '../../src/actions/pipelines.js';
import { clockwork, folder } from '../support/process.js';

function run([program, ...args]) {
  const { status, stdout } = spawnSync(program, args, {
    encoding: 'utf8',
    stdio: ['ignore', 'pipe', 'pipe'],
  });
  return { status, stdout };
}

test('a dump that fails is a failed run, though gzip succeeds', async () => {
  const dir = folder({ 'clock.mjs': `job('a', shell('cat nope | gzip > a.gz'));` });
  const { stdout } = await clockwork(dir, ['trigger', 'a', '--json']).ended;
  expect(JSON.parse(stdout)).toMatchObject({
    outcome: 'failed',
    output: expect.stringContaining('exited with 1 0'),
  });
});

test.each([
  '(exit 3) | cat',
  '(exit 3) | cat && echo next',
  '(exit 3) | cat; echo next',
  '(exit 3) | yes | head -c 0',
  'for db in a b; do (exit 3) | cat; done',
  '(cd / && (exit 3) | cat)',
  'dump() { (exit 3) | cat; }; dump',
  'trap : EXIT; (exit 3) | cat # a comment',
  'IFS=,; (exit 3) | cat',
])('%s fails, and nothing more is run', (text) => {
  expect(run(argvOf(text))).toEqual({ status: 3, stdout: '' });
});

test.each([
  'yes | head -1',
  'yes | head -1 && echo next',
  'yes | grep -q y || echo absent',
  'if yes | grep -q y; then echo found; fi',
  'set -e; yes | head -1; echo next',
  'first=$(yes | head -1) && echo "$first"',
  'echo a | grep b; echo $?',
  'echo a | grep b || echo handled',
  '! echo a | grep b',
  'echo a | (exit 4)',
  'has() { yes | grep -q y; }; has && echo found; four() { return 4; }; four; echo $?',
  'echo a | grep b; echo a | cat; set -x; false; echo $?',
  '{ false || true; } | cat',
  'false | cat || true',
  'echo "a\\tb" {c,d} $0 $# | cat; echo -n e',
  'case a in a|b) echo matched;; esac',
  'cat <<END | cat\na | b\nEND',
  'trap "echo last" EXIT; echo a | cat; exit 5',
])('%j does what it does under sh', (text) => {
  expect(run(argvOf(text))).toEqual(run(['/bin/sh', '-c', text]));
});
