import { expect, test } from 'vitest';
import { clockwork, folder } from '../support/process.js';

const clockFile = (last) => `for (let n = 0; n < 300; n++) cron('* * * * * *', 'job' + n, () => {});
cron('* * * * * *', 'last', () => { ${last} });`;
const count = (text, pattern) => text.match(pattern)?.length ?? 0;

test.each([
  ['exits', 'setImmediate(() => process.exit(3));', []],
  ['exits at once', 'queueMicrotask(() => queueMicrotask(() => process.exit(3)));', ['--log-format=json']],
  ['stops the clock', `process.kill(process.pid, 'SIGTERM');`, []],
])("no line of a large batch's log is lost when a job %s", async (_, last, flags) => {
  const { stdout } = await clockwork(folder({ 'clock.js': clockFile(last) }), ['clock.js', ...flags]).ended;
  const started = count(stdout, /Triggering job\d+/g);
  expect([started > 0, started % 300, count(stdout, /Finished job\d+/g)]).toEqual([true, 0, started]);
});

test('no start in a large batch is dated before an earlier action has returned', async () => {
  const slow = `cron('* * * * * *', 'slow', () => {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 50);
  console.log('returned at', Date.now());
});`;
  const dir = folder({ 'clock.js': `${slow}\n${clockFile(`process.kill(process.pid, 'SIGTERM');`)}` });
  const { stdout } = await clockwork(dir, ['clock.js']).ended;
  const [, returned, logged] = /returned at (\d+).*?^(\S+) Triggering last/ms.exec(stdout);
  expect(Date.parse(logged)).toBeGreaterThanOrEqual(Number(returned));
});

test('every start in a large batch has been logged when a job kills the process', async () => {
  const dir = folder({ 'clock.js': clockFile(`process.kill(process.pid, 'SIGKILL');`) });
  const { stdout } = await clockwork(dir, ['clock.js']).ended;
  expect(count(stdout, /Triggering/g)).toBe(301);
});
