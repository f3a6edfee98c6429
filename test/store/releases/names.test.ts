// Job names that hold secrets, in stores from before format 4. The fixture's README says what is in them.
import { appendFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { notes } from '../../support/clock-files.js';
import { FAKETIME, startingAt } from '../../support/faketime.js';
import { ROOT } from '../../support/process.js';
import { contentsOf, KINDS, psql, releasedStores } from '../../support/released-stores.js';
import { remoteClient } from '../../support/remote-client.js';
import { INITDB, query } from '../../support/servers/postgres.js';
import { webReceiver } from '../../support/servers/receivers.js';

const stores = releasedStores();
const withoutDigest = (name) => name.replace(/ \[[\da-f]{8}\]/, '');
/** The one secret that stays is in a stored schedule, whose action is to be called with it. */
const expectMasked = (store) =>
  expect(contentsOf(store).match(/\S*hunter2\S?/g)).toEqual([
    expect.stringContaining('{"job":"stored?token=hunter2"'),
  ]);

describe.skipIf(!FAKETIME).each(KINDS)('on %s', (kind) => {
  // From 2027 on, the fixture's yearly jobs would be overdue.
  const restored = () => stores.restore('secret-names', kind, { env: startingAt('2026-12-01T12:00:00Z') });

  test('the jobs of a clock file keep their state, and are called by the names that were written', async () => {
    const { dir, store, env, run, json, start } = await restored();
    appendFileSync(join(dir, 'clock.mjs'), `configure({ keep: { for: '10000 days' } });`);
    expect((await run('migrate', 'clock.mjs')).status).toBe(0);
    expectMasked(store);
    const changes = (await json('plan', 'clock.mjs')).filter(({ change }) => change !== 'same');
    expect(changes.filter(({ job }) => !job.startsWith('follows'))).toEqual([]);

    const receiver = await webReceiver();
    const clock = start('clock.mjs', `--notify=${receiver.origin}`);
    await expect
      .poll(() => receiver.json().map(({ job }) => job))
      .toContainEqual(expect.stringMatching(/^asked fails/));
    const { events } = await json('status', 'clock.mjs');
    expect(notes(dir)).toEqual([]);
    expect(
      events.map(({ id, job, last, paused }) => [id ?? withoutDigest(job), last?.outcome, paused]),
    ).toEqual([
      ['sync?token=***', 'succeeded', false],
      ['sync?token=***', 'succeeded', false],
      ['bypass=1', 'succeeded', false],
      ['pass=***', 'succeeded', false],
      [`fails -d '{"password":"***"}'`, 'failed', false],
      ['picked --token ***', undefined, false],
      ['paused --token ***', undefined, true],
      ['new --token ***', 'succeeded', false],
      ['follows --token ***', 'succeeded', false],
      ['one', 'succeeded', false],
      ['reset?key=7', 'succeeded', true],
    ]);
    expect(events[0].job).not.toBe(events[1].job);
    expect(events[5].schedule).toBe('48 7 1 1 *');

    const client = await remoteClient(ROOT, store, env);
    onTestFinished(client.end);
    for (const job of ['sync?token=hunter2b', events[1].job, 'old --token hunter2', 'new --token hunter2'])
      expect(await client.call('history', { job }), job).toHaveLength(1);
    const [asked] = await client.call('history', { job: 'asked fails --token hunter2' });
    expect(await client.call('retry', asked.id)).toMatchObject({ outcome: 'succeeded' });
    await client.call('resume', 'reset?key=7');
    expect(await client.call('schedules.get', 'reset?key=7')).toMatchObject({ paused: false });
    expect(await client.call('schedules.list', { job: 'stored?token=hunter2' })).toEqual([
      { id: 'one', job: 'stored?token=hunter2', every: '10000 days', args: { a: 1 } },
    ]);
    await client.call('trigger', 'one');
    await client.call('trigger', events[0].job);
    await expect
      .poll(() => notes(dir))
      .toEqual([
        'asked fails --token hunter2',
        'stored?token=hunter2',
        'sync?token=hunter2',
        'follows --token hunter2',
      ]);
    await clock.stop();
    const shown = [clock.output, receiver.json(), events, await client.call('history')];
    expect(JSON.stringify(shown)).not.toContain('hunter2');
    expectMasked(store);
  });

  test.each(['crontab', 'moved'])('the jobs of a crontab keep their history and pause: %s', async (name) => {
    const { store, json, run, start } = await restored();
    const NAME = 'PGPASSWORD=*** sh fail.sh';
    const history = (job) => json('history', 'crontab', job, `--name=${name}`);
    const before = await history(NAME);
    expect(before).toMatchObject([{ outcome: 'failed', stack: 'bad password ***\n' }]);
    expect(await history(`${NAME} (2)`)).toMatchObject([{ stack: 'bad password ***\n' }]);

    const { output } = await run('trigger', 'crontab', 'PGPASSWORD=hunter2 sh fail.sh', `--name=${name}`);
    expect(output).toContain('bad password ***');
    expect(output).not.toContain('hunter2');
    expect((await history(NAME)).slice(1)).toEqual(before);
    const clock = start('crontab', `--name=${name}`);
    await clock.sees('Resumed the state');
    await clock.stop();
    const { events } = await json('status', 'crontab', `--name=${name}`);
    expect(events.map(({ job, paused }) => [job, paused])).toEqual([
      [NAME, false],
      [`${NAME} (2)`, false],
      [`${NAME} "paused"`, true],
    ]);
    expectMasked(store);
  });
});

describe.skipIf(!INITDB)('migrate --sql', () => {
  test('prints no secret, and does what migrate does', async () => {
    const [one, other] = [
      await stores.restore('secret-names', 'postgres'),
      await stores.restore('secret-names', 'postgres'),
    ];
    const { stdout } = await one.run('migrate', '--sql');
    expect(stdout).not.toContain('hunter2');
    psql(one.store, stdout);
    expectMasked(one.store);
    await other.run('migrate');
    const history = ({ json }) => json('history', 'clock.mjs');
    expect(await history(one)).toEqual(await history(other));
  });

  test('is refused by a store that has names which it was not made for', async () => {
    const { store, run } = await stores.restore('secret-names', 'postgres');
    const { stdout } = await run('migrate', '--sql');
    await query(store, `UPDATE clockwork.schedules SET job = 'other?token=abc' WHERE id = 'one'`);
    const before = contentsOf(store);
    expect(() => psql(store, stdout)).toThrow('Run "clockwork migrate --sql" on this store');
    expect(contentsOf(store)).toBe(before);
  });
});
