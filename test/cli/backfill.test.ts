import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { connect } from '../../src/index.js';
import { needs } from '../support/machine.js';
import { BIN, clockwork, folder, launch, lines, NODE, report } from '../support/process.js';
import { INITDB, startPostgres } from '../support/servers/postgres.js';

const SCRIPT = needs('script', 'bsdutils');
const WEEK = ['--from', '2020-03-02', '--until', '2020-03-08'];

/** A run fails while there is a file `fail-<day>`, and waits while there is a `hold-<day>`. */
function project(files = {}) {
  const dir = folder({
    'clock.mjs': `import { appendFileSync, existsSync } from 'node:fs';
configure({ tz: 'Asia/Tokyo' });
every('1 day', 'report', { at: '02:00', on: 'weekdays', skipFirstRun: true }, async (_, { due }) => {
  appendFileSync('ran', due.toFormat('dd HH:mm ') + process.pid + '\\n');
  while (existsSync('hold-' + due.day)) await new Promise((resolve) => setTimeout(resolve, 20));
  if (existsSync('fail-' + due.day)) throw new Error('no data');
});`,
    ...files,
  });
  const ran = () => lines(join(dir, 'ran'));
  return {
    dir,
    cli: (...args) => clockwork(dir, args),
    days: () => ran().map((line) => Number(line.slice(0, 2))),
    pids: () => [...new Set(ran().map((line) => Number(line.slice(9))))],
    ran,
    remove: (name) => rmSync(join(dir, name)),
  };
}

test('with no clock, backfill and retry run here, and history keeps the failure', async () => {
  const { dir, cli, days, ran, remove } = project({ 'fail-4': '' });
  const dry = await cli('backfill', 'clock.mjs', 'report', ...WEEK, '--dry-run').ended;
  expect([dry.stdout, days()]).toEqual([expect.stringMatching(/^2020-03-02 02:00:00\n.*5 of 5 due/s), []]);

  const first = await cli('backfill', 'clock.mjs', 'report', ...WEEK).ended;
  expect([first.status, first.stdout]).toEqual([
    1,
    expect.stringContaining('5 due times: 4 succeeded, 1 failed.'),
  ]);
  expect(ran().map((line) => line.slice(0, 8))).toEqual([2, 3, 4, 5, 6].map((day) => `0${day} 02:00`));
  const [, id] = /Failed: (.*)/.exec(first.stdout);
  expect((await cli('history', 'clock.mjs', '--failed').ended).stdout).toContain(id);

  remove('fail-4');
  expect(await report(dir, ['retry', 'clock.mjs', id])).toMatchObject({ id, outcome: 'succeeded' });
  const [failure] = await report(dir, ['history', 'clock.mjs', '--failed']);
  expect(failure).toMatchObject({ due: '2020-03-03T17:00:00.000Z', error: 'Error: no data', retried: true });
  expect((await cli('history', 'clock.mjs', '--failed').ended).stdout).toContain('retried: Error: no data');
  expect((await cli('retry', 'clock.mjs', failure.id).ended).stdout).toContain('pass --again');
  expect(await report(dir, ['backfill', 'clock.mjs', 'report', ...WEEK])).toMatchObject({ passedOver: 5 });
  expect(days()).toEqual([2, 3, 4, 5, 6, 4]);
});

test('one that is stopped goes on where it was', async () => {
  const { cli, days, remove } = project({ 'hold-3': '' });
  const first = cli('backfill', 'clock.mjs', 'report', ...WEEK);
  await expect.poll(days).toEqual([2, 3]);
  first.child.kill('SIGINT');
  await first.sees('stopping');
  remove('hold-3');
  expect(await first.ended).toMatchObject({ status: 1, stderr: expect.stringContaining('Run it again') });
  expect((await cli('backfill', 'clock.mjs', 'report', ...WEEK).ended).status).toBe(0);
  expect(days()).toEqual([2, 3, 4, 5, 6]);
});

test.runIf(INITDB)('it runs in the live clock, and goes on in the one that takes over', async () => {
  const server = await startPostgres();
  onTestFinished(() => server.remove());
  const store = await server.database();
  const { cli, days, pids, remove } = project({ 'hold-4': '', 'fail-6': '' });
  const leader = cli('clock.mjs', '--store', store);
  await leader.sees('Starting');
  const client = await connect(store);
  onTestFinished(() => client.close());
  await expect.poll(async () => (await client.status()).events.length).toBe(1);
  const standby = cli('clock.mjs', '--store', store);
  await standby.sees('Standing by');

  const command = cli('backfill', 'report', ...WEEK, '--again', '--json', '--store', store);
  await expect.poll(days).toEqual([2, 3, 4]);
  leader.child.kill('SIGTERM');
  await leader.sees('stopping');
  remove('hold-4');
  const { failures, ...counts } = JSON.parse((await command.ended).stdout);
  expect(counts).toEqual({ total: 5, succeeded: 4, failed: 1, skipped: 0, passedOver: 0 });
  expect([days(), pids()]).toEqual([
    [2, 3, 4, 5, 6],
    [leader.pid, standby.pid],
  ]);

  remove('fail-6');
  expect(await client.retry(failures[0])).toMatchObject({ id: failures[0], outcome: 'succeeded' });
  expect(
    await client.backfill('report', { from: '2020-03-06', until: '2020-03-09', dryRun: true }),
  ).toMatchObject({
    due: ['2020-03-08T17:00:00.000Z'],
  });
  await standby.stop();
  await expect(client.backfill('report', { from: '2020-03-02' })).rejects.toThrow(
    'No clock named "clock" is running',
  );
});

test.runIf(INITDB)('the command gives way to a clock that starts, whose worker does the rest', async () => {
  const server = await startPostgres();
  onTestFinished(() => server.remove());
  const store = await server.database();
  const { cli, days, pids, remove } = project({ 'hold-3': '' });
  const command = cli('backfill', 'clock.mjs', 'report', ...WEEK, '--store', store);
  await expect.poll(days).toEqual([2, 3]);
  const worker = cli('work', 'clock.mjs', '--store', store, '--workers', store);
  await cli('clock.mjs', '--store', store, '--workers', store).sees('Next is report');
  remove('hold-3');
  expect(await command.ended).toMatchObject({ status: 0, stdout: expect.stringContaining('5 succeeded.') });
  expect([days(), pids()]).toEqual([
    [2, 3, 4, 5, 6],
    [command.pid, worker.pid],
  ]);
});

test.runIf(SCRIPT)('on a terminal it shows a bar', async () => {
  const { dir, remove } = project({ 'hold-4': '' });
  const line = `'${NODE}' '${BIN}' backfill clock.mjs report ${WEEK.join(' ')}`;
  const terminal = launch(SCRIPT, ['-qec', line, '/dev/null'], { cwd: dir });
  await terminal.sees(/\[#+-+\] 2\/5/);
  remove('hold-4');
  expect((await terminal.ended).stdout).toContain('5 succeeded');
});

test.each([
  [['backfill', 'report'], 'Pass --from'],
  [['backfill', 'reprot', ...WEEK], 'Did you mean "report"?'],
  [['backfill', 'report', '--from', '01/02/2020'], 'has two readings'],
  [['backfill', 'report', '--from', '2020-03-02', '--until', '2020-03-01'], 'after its end or still to come'],
  [['retry', 'report'], 'is not the id of a run'],
  [['retry', 'report~0123456789abcdef@20200301T170000Z'], 'There is no run'],
])('%j is refused', async ([command, ...args], message) => {
  const { status, stderr } = await project().cli(command, 'clock.mjs', ...args).ended;
  expect([status, stderr]).toEqual([2, expect.stringContaining(message)]);
});
