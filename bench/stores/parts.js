// Runs that fan out: how soon their parts are recorded, and whether each is done when leaders are killed.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { isOpen } from '../../dist/store/runs/run.js';
import { siteOf } from '../site.js';
import {
  duration,
  end,
  heading,
  megabytes,
  row,
  rssOf,
  scratch,
  storesOf,
  target,
  whole,
} from '../support.js';

const KILLS = 5;

export async function manyParts(postgres, { size = 100_000 }) {
  heading(`A run with ${whole(size)} parts`, [
    'Store',
    'Recorded in',
    'All done in',
    'Memory before',
    'At most',
    'At the end',
    'A one-second job: worst lateness before',
    'Meanwhile',
  ]);
  const source = `import { after } from 'clockwork';
    job('parent', (_job, run) => {
      process.send({ began: Date.now() });
      run.fanOut('part', Array.from({ length: ${size} }, (_, account) => ({ account })));
    });
    job('part', () => {});
    after('parent', 'report', (_job, run) => process.send({ ended: Date.now(), parts: run.parts }));
    every('1s', 'pulse', (_job, run) => process.send(Date.now() - run.due));`;
  const verdicts = [];
  for (const [name, place] of storesOf(postgres)) {
    const site = await siteOf(source, await place());
    const [clock, late, news] = [site.start(), [], {}];
    clock.on('message', (told) => {
      if (typeof told === 'number') late.push(told);
      else if (typeof told === 'object') Object.assign(news, told);
    });
    await site.until(() => late.length > 5);
    const [lateBefore, memory] = [Math.max(...late.splice(0).slice(2)), rssOf(clock.pid)];
    const id = await site.client.enqueue('parent');
    // The parts are in the same transaction as the success.
    const outcome = async () =>
      (await site.store.history.list({ stored: id, job: 'parent', limit: 1 }))[0]?.state;
    await site.until(async () => (await outcome()) === 'succeeded', 20);
    const recordedAt = Date.now();
    await site.until(() => news.ended && late.length > 0);
    if (news.parts.succeeded !== size) throw new Error(`The follower got ${JSON.stringify(news.parts)}.`);
    const [recorded, worst] = [recordedAt - news.began, Math.max(...late)];
    row(
      name,
      ...[recorded, news.ended - news.began].map(duration),
      ...[memory, rssOf(clock.pid, 'VmHWM'), rssOf(clock.pid)].map(megabytes),
      ...[lateBefore, worst].map(duration),
    );
    const lost = await site.count("job = 'pulse' AND state IN ('missed', 'skipped')");
    verdicts.push(
      [`recorded in under 3 s on ${name}`, recorded < 3000, duration(recorded)],
      [
        `the one-second job starts within its second on ${name}`,
        worst < 1000 && lost === 0,
        `${duration(worst)}, ${lost} lost`,
      ],
    );
    await end(clock, 'SIGTERM');
    await site.close();
  }
  console.log();
  for (const verdict of verdicts) target(...verdict);
}

/** Each part and the follower write a line, so what ran is known without asking the store. */
export async function killedParts(postgres, { size = 10_000 }) {
  heading(`Killing the leader at random during ${whole(size)} parts with retries: 1`, [
    'Store',
    'Killed after so many parts',
    'Parts done',
    'Done twice',
    'Failed',
    'Runs of the follower',
  ]);
  const verdicts = [];
  for (const [name, place] of storesOf(postgres)) {
    const notes = join(scratch(), 'notes');
    writeFileSync(notes, '');
    const lines = () => readFileSync(notes, 'utf8').split('\n').slice(0, -1);
    const site = await siteOf(
      `import { appendFileSync } from 'node:fs';
      import { setTimeout as sleep } from 'node:timers/promises';
      import { after } from 'clockwork';
      const note = (text) => appendFileSync(${JSON.stringify(notes)}, text + '\\n');
      job('parent', (_job, run) => run.fanOut('part', Array.from({ length: ${size} }, (_, n) => n)));
      job('part', { retries: 1 }, (_job, run) => sleep(20).then(() => note(run.args)));
      after('parent', 'report', { always: true }, () => note('report'));`,
      await place(),
    );
    await site.client.enqueue('parent');
    const points = Array.from({ length: KILLS }, () => 1 + Math.floor(Math.random() * size * 0.8));
    const killed = [];
    let cutShort = [];
    for (const point of points.sort((a, b) => a - b)) {
      const clock = site.start();
      // Each leader gets to do something, so that no kill finds a process that is still starting.
      const least = Math.min(size, Math.max(point, lines().length + 1));
      // One retry covers one crash, so the next kill waits until the last one's runs have had theirs.
      await site.until(
        async () => !(await site.store.runs.find(cutShort)).some((run) => run && isOpen(run)),
        20,
      );
      await site.until(() => lines().length >= least, 5);
      await end(clock);
      cutShort = await site.store.history.list({ job: 'part', state: 'running', limit: size });
      killed.push(lines().length);
    }
    const clock = site.start();
    await site.until(() => site.count("job = 'report' AND finished IS NOT NULL"));
    await sleep(2000);
    await end(clock, 'SIGTERM');
    const parts = lines().filter((line) => line !== 'report');
    const [done, reports] = [new Set(parts).size, lines().length - parts.length];
    const [{ parts: counts }] = await site.client.history({ job: 'parent' });
    row(
      name,
      killed.map(whole).join('; '),
      ...[done, parts.length - done, counts.failed, reports].map(whole),
    );
    verdicts.push([
      `every part is done and the follower runs once on ${name}`,
      done === size && counts.succeeded === size && reports === 1,
      `${whole(counts.succeeded)} succeeded`,
    ]);
    await site.close();
  }
  console.log();
  for (const verdict of verdicts) target(...verdict);
}
