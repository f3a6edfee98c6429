import { readdirSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { Clock } from '../../src/index.js';
import { isRunning } from '../support/clock-files.js';
import { siteOf } from '../support/web/site.js';

const childrenOf = (pid) =>
  readdirSync(`/proc/${pid}/task`).flatMap(
    (task) => readFileSync(`/proc/${pid}/task/${task}/children`, 'utf8').match(/\d+/g) ?? [],
  );

async function running(body, env = {}) {
  const site = siteOf(body, env);
  const clock = site.start('clock.mjs');
  await clock.sees(/new state/);
  const trigger = async (...args) =>
    JSON.parse((await site.start('trigger', 'clock.mjs', ...args, '--json').ended).stdout);
  return { ...site, clock, trigger };
}

test('the function runs in a warm child, with the same run, inside around, and its output is kept', async () => {
  const site = await running(`around(async (run, next) => { note('around ' + process.pid); await next(); });
    job('a', { isolate: true, tz: 'Asia/Tokyo', args: { n: 1 } }, (job, run) => {
      note(JSON.stringify({ pid: process.pid, job, id: run.id, zone: run.due.zoneName, args: run.args, attempt: run.attempt }));
      run.log.warn({ rows: 2 }, 'logged');
      console.log('printed');
    });`);
  await expect.poll(() => childrenOf(site.clock.pid)).toHaveLength(1);
  const pid = Number(childrenOf(site.clock.pid));
  const runs = [await site.trigger('a'), await site.trigger('a', '--args=5')];
  expect(site.notes('around')).toEqual([`around ${pid}`, `around ${pid}`]);
  expect(site.notes('{').map((note) => JSON.parse(note))).toEqual(
    [{ n: 1 }, 5].map((args, index) => ({
      pid,
      job: 'a',
      id: runs[index].id,
      zone: 'Asia/Tokyo',
      args,
      attempt: 1,
    })),
  );
  expect(runs[1].output.split('\n').sort()).toEqual(['', 'logged { rows: 2 }', 'printed']);
  await site.clock.sees('[a] logged { rows: 2 }');
  expect((await site.clock.stop()).status).toBe(0);
  await expect.poll(() => isRunning(pid)).toBe(false);
});

test('a throw, a hang, an exit and a lack of memory each fail that run alone', async () => {
  const site = await running(
    `configure({ isolate: true });
    job('throws', () => { throw new RangeError('too far'); });
    job('computes', { timeout: '2s' }, () => { note('computes ' + process.pid); for (;;); });
    job('hangs', { timeout: '200ms' }, () => new Promise(() => {}));
    job('exits', () => process.exit(3));
    job('eats', () => { for (const all = []; ; ) all.push(Array(1e5).fill(0.5)); });
    job('fine', () => {});
    every('1s', 'beside', { isolate: false }, () => {});`,
    { NODE_OPTIONS: '--max-old-space-size=96' },
  );
  expect(await site.trigger('throws')).toMatchObject({
    error: 'RangeError: too far',
    stack: expect.stringMatching(/clock.mjs:\d+/),
  });
  expect(await site.trigger('computes')).toMatchObject({ outcome: 'timed-out' });
  expect(isRunning(site.notes('computes')[0].split(' ')[1])).toBe(false);
  expect(site.clock.output).toMatch(/Triggering computes[\s\S]*Finished beside[\s\S]*Timed out computes/);
  expect(await site.trigger('hangs')).toMatchObject({ outcome: 'timed-out' });
  expect(await site.trigger('hangs')).toMatchObject({ outcome: 'timed-out' });
  expect(await site.trigger('exits')).toMatchObject({
    outcome: 'failed',
    error: expect.stringContaining('exited with status 3'),
  });
  expect(await site.trigger('eats')).toMatchObject({
    outcome: 'failed',
    error: expect.stringContaining('ran out of memory'),
  });
  expect(await site.trigger('fine')).toMatchObject({ outcome: 'succeeded' });
});

test('a child goes with a clock that is killed, and one that cannot load the file says why', async () => {
  const site = await running(`job('a', { isolate: true }, () => process.exit(0));`);
  await site.trigger('a');
  await expect.poll(() => childrenOf(site.clock.pid)).toHaveLength(1);
  const children = childrenOf(site.clock.pid);
  await site.clock.stop('SIGKILL');
  await expect.poll(() => children.some(isRunning)).toBe(false);

  site.deploy(
    `job('a', { isolate: true }, () => {}); if (process.env.CLOCKWORK_ISOLATED) throw new Error('port in use');`,
  );
  expect((await site.trigger('a')).error).toMatch(/while loading the clock file.*port in use/);
});

test('an attempt that a stop has cut short has used no retry, in a child too', async () => {
  const site = await running(`configure({ grace: '100ms' });
    job('a', { isolate: true, retries: 1, backoff: '1ms' }, async (_job, run) => {
      note('attempt ' + run.attempt + ' ' + run.lastAttempt);
      if (run.attempt === 1) await new Promise((resolve) => run.signal.addEventListener('abort', resolve));
      throw new Error('no luck');
    });`);
  const asker = site.start('trigger', 'clock.mjs', 'a');
  await expect.poll(() => site.notes('attempt')).toHaveLength(1);
  await site.clock.stop();
  await asker.ended;
  site.start('clock.mjs');
  await expect
    .poll(() => site.notes('attempt'))
    .toEqual(['attempt 1 false', 'attempt 2 false', 'attempt 3 true']);
});

test('no child exists unless it is asked for', async () => {
  const site = await running(`every('1h', 'a', () => {}); job('b', { isolate: true }, shell('true'));`);
  await site.trigger('b');
  expect(childrenOf(site.clock.pid)).toEqual([]);
});

test('a clock with no file refuses it', async () => {
  const clock = new Clock({ store: 'memory' });
  clock.every('1h', 'a', { isolate: true }, () => {});
  await expect(clock.run()).rejects.toThrow(/needs a clock file/);
});
