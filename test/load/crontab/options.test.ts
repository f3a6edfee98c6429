import { expect, test } from 'vitest';
import { Declarations } from '../../../src/define/declarations.js';
import { parseCrontab } from '../../../src/load/crontab/reader.js';
import { clockwork, folder, report } from '../../support/process.js';
import { webReceiver } from '../../support/servers/receivers.js';

const JOB = '0 9 * * * echo hi';

function parse(...lines) {
  const { events, warnings } = parseCrontab(
    Buffer.from(lines.join('\n')),
    'crontab',
    new Declarations(),
    false,
  );
  const options = events.map(({ options: { timeout, retries, ping, overlap } }) => ({
    timeout,
    retries,
    ping,
    overlap,
  }));
  return { options, warnings };
}

test('comments give options to the next job, and to no other', () => {
  const ping = 'http://127.0.0.1/ping';
  expect(
    parse('# name: a', '# timeout: 2h', '#Retries : 2', `# ping: ${ping}`, '# overlap: wait', JOB, JOB),
  ).toEqual({
    options: [{ timeout: 7_200_000, retries: 2, ping, overlap: 'wait' }, {}],
    warnings: [],
  });
});

test.each([
  ['# timeout: 2h since it is slow', 'timeout "2h since it is slow"'],
  ['# timeout: 2M', 'minutes or months'],
  ['# timeout 2h', '"# timeout:"'],
  ['# timout: 2h', '"# timeout:"'],
  ['# retry: 2', '"# retries:"'],
  ['# retries=2', '"# retries:"'],
  ['# retries: -1', 'a whole number'],
  ['# ping: hc-ping.com/hunter2', 'not shown'],
  ['# overlap: no', '"wait"'],
])('%s has no effect, and a warning', (comment, advice) => {
  expect(parse(comment, JOB)).toEqual({ options: [{}], warnings: [expect.stringContaining(advice)] });
});

test.each([
  '# Ping the gateway',
  '# retry by hand',
  '# retention: 30',
  '# time: 2h',
  '## timeout: 2h',
  '# timeout:',
])('%s is only a comment', (comment) => expect(parse(comment, JOB)).toEqual({ options: [{}], warnings: [] }));

test('an option that is apart from its job, or has none, gets a warning', () => {
  expect(parse('# timeout: 2h', `#${JOB}`, JOB, '# retries: 1').warnings).toEqual([
    expect.stringContaining('crontab:1: this comment sets timeout for the job on line 3'),
    expect.stringContaining('crontab:4: this retries option goes to no job'),
  ]);
});

test('the binary times a line out, retries it and pings', async () => {
  const monitor = await webReceiver();
  const dir = folder({
    crontab: `# name: slow\n# timeout: 200ms\n# retries: 1\n# ping: ${monitor.origin}/p\n@yearly sleep 60\n`,
  });
  await clockwork(dir, ['trigger', 'crontab', 'slow']).ended;
  expect(await report(dir, ['history', 'crontab'])).toMatchObject([{ outcome: 'timed-out', attempt: 2 }]);
  expect(monitor.requests[0].url.pathname).toBe('/p/start');
});
