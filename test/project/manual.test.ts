// Runs each example of the manual, with servers of its own and stand-ins for the reader's programs.
import { chmodSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { delimiter, join } from 'node:path';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { COMMANDS } from '../../src/cli/command-table.js';
import { freePort } from '../support/machine.js';
import { BIN, clockwork, launch, NODE, ROOT, report } from '../support/process.js';
import { blocksOf, OWN_MODULES, PAGES, project, read } from '../support/project/manual.js';
import { REDIS, startRedis } from '../support/servers/brokers.js';
import { INITDB, query, startPostgres } from '../support/servers/postgres.js';

const JOBS = `import { every, job } from 'clockwork';
for (const name of ['mail.send', 'report.send', 'trial.end']) job(name, () => {});`;
const CLOCK = `${JOBS}
for (const name of ['db.backup', 'report.build']) every('1 day', name, { at: '01:00' }, () => {});
every('1 month', 'invoices.send', () => {});`;
const PROGRAMS = {
  'backup.sh': '',
  'upload.sh': '',
  'bin/pg_dump': '',
  'bin/rsync': '',
  'bin/clockwork': `exec '${NODE}' '${BIN}' "$@"`,
  'bin/npx': 'exec "$@"',
};
const ENDING = COMMANDS.map(({ usage }) => usage.split(' ')[0]).filter((name) => !/^(run|work)$/.test(name));

const blocks = PAGES.flatMap(blocksOf);
const isTutorial = (page) => page.includes('tutorial');
const commandsIn = ({ language, code }) =>
  language === 'sh'
    ? code.trim().split('\n')
    : /^(console|)$/.test(language)
      ? (code.match(/(?<=^\$ ).*/gm) ?? [])
      : [];

test('each block is in a language that is run, or is no example', () => {
  expect(
    blocks.filter(
      ({ language, page }) => !/^(ts|sh|console|json|mermaid|ruby|)$/.test(language) && !isTutorial(page),
    ),
  ).toEqual([]);
});

test('each npm script that a page names is there', () => {
  const named = PAGES.flatMap((page) => read(page).match(/(?<=npm run )[\w:-]+/g) ?? []);
  expect(Object.keys({ ...JSON.parse(read('package.json')).scripts, clock: 'which init writes' })).toEqual(
    expect.arrayContaining(named),
  );
});

describe.skipIf(!INITDB || !REDIS)('the manual', { timeout: 180_000 }, () => {
  let postgres: Awaited<ReturnType<typeof startPostgres>>;
  let redis: Awaited<ReturnType<typeof startRedis>>;
  const receiver = createServer((_, response) => response.end());
  beforeAll(async () => {
    [postgres, redis] = await Promise.all([startPostgres(), startRedis()]);
    await new Promise<void>((resolve) => receiver.listen(0, '127.0.0.1', resolve));
  });
  afterAll(() => Promise.all([postgres.remove(), redis.remove(), receiver.close()]));

  async function reader(files) {
    const programs = Object.fromEntries(
      Object.entries(PROGRAMS).map(([name, line]) => [name, `#!/bin/sh\n${line}\n`]),
    );
    const cwd = project({ ...OWN_MODULES, ...programs, 'stats.ts': '', 'logs/a.log': '', ...files });
    for (const name of Object.keys(programs)) chmodSync(join(cwd, name), 0o755);
    const url = `http://127.0.0.1:${receiver.address().port}`;
    const env = {
      PATH: `${join(cwd, 'bin')}${delimiter}${process.env.PATH}`,
      DATABASE_URL: await postgres.database(),
      REDIS_URL: `redis://127.0.0.1:${redis.port}`,
      PORT: String(await freePort()),
      ...Object.fromEntries(
        ['CRM_URL', 'SLACK_WEBHOOK_URL', 'BACKUP_PING_URL', 'HEARTBEAT_PING_URL'].map((name) => [name, url]),
      ),
    };
    return { cwd, env };
  }

  async function expectSuccess({ ended }, wanted = 0) {
    const { status, output } = await ended;
    expect(status, output).toBe(wanted);
    return output;
  }

  /** Types a block's commands into a shell. One that goes on running is left until the test ends. Gives what the others printed. */
  async function type(block, { cwd, env }, exported: string[] = []) {
    let output = '';
    for (const line of commandsIn(block).filter((command) => !command.startsWith('npm '))) {
      const command = line
        .replace(/\b(9090|8099)\b/, env.PORT)
        .replace('node_modules/.bin/', '')
        .replace(/^curl/, 'curl --fail');
      if (command.startsWith('export ')) {
        exported.push(command);
        continue;
      }
      const started = launch('bash', ['-c', [...exported, command].join('\n')], { cwd, env });
      const [, word] = /^(?:\w+=\S+ )?(?:npx )?clockwork ?(\S*)/.exec(command) ?? [];
      if (word === undefined || ENDING.includes(word)) {
        output += await expectSuccess(started, block.code.includes(`${line}\ndata.backup failed`) ? 1 : 0);
      } else {
        await started.sees(/(Starting with new|Resumed the) state|Starting (a )?worker/);
        process.kill(-started.pid, 'SIGINT');
        await started.ended;
      }
    }
    return output;
  }

  test.for(blocks.filter(({ language, page }) => language === 'ts' && !isTutorial(page)))(
    '$name runs',
    async ({ code }) => {
      if (code.includes("from 'vitest'")) {
        const place = await reader({
          'clock.ts': code.includes('simulateClock') ? JOBS : CLOCK,
          'example.test.ts': code,
        });
        return expectSuccess(
          launch(NODE, [join(ROOT, 'node_modules/vitest/vitest.mjs'), 'run', '--testTimeout=60000'], place),
        );
      }
      if (/^(every|cron|rrule|job|on)\(/m.test(code)) {
        const place = await reader({
          'clock.ts': `${code}\njob('any', () => {});`.replace(
            /^(?![\s\S]*\bjob\b.*from 'clockwork')/,
            "import { job } from 'clockwork';\n",
          ),
        });
        const { events, warnings } = await report(place.cwd, ['check'], place);
        expect(warnings.filter((warning) => !/The clocks in/.test(warning))).toEqual([]);
        for (const job of new Set([
          ...events.map(({ job }) => job),
          ...`${code}\njob('any'`.match(/(?<=^job\(')[^']+/gm),
        ]))
          await expectSuccess(
            clockwork(place.cwd, ['trigger', job, '--args={"account":1,"invoice":1}'], place),
          );
        if (code.includes("on('alert'")) await expectSuccess(clockwork(place.cwd, ['notify'], place));
        return;
      }
      const place = await reader({ 'example.ts': code, 'clock.ts': JOBS });
      if (code.includes('.clockwork/')) await expectSuccess(clockwork(place.cwd, ['once'], place));
      await query(place.env.DATABASE_URL, 'CREATE TABLE accounts (id serial)');
      const program = launch(NODE, ['--import', 'tsx', 'example.ts'], place);
      if (!code.includes('.listen(')) return expectSuccess(program);
      await expect
        .poll(async () => (await fetch(`http://127.0.0.1:${place.env.PORT}/admin/clock`)).status)
        .toBe(200);
    },
  );

  const typed = blocks.filter(
    (block) => !isTutorial(block.page) && commandsIn(block).some((line) => !line.startsWith('npm ')),
  );
  test.for(typed)('the commands of $name work', async (block) => {
    const place = await reader({
      ...(!block.code.includes('init') && { 'clock.ts': CLOCK }),
      crontab: '0 1 * * * true\n',
    });
    const { cwd, env } = place;
    if (/RUN_ID|--store/.test(block.code)) {
      const store = block.code.includes('--store') ? ['--store', env.DATABASE_URL] : [];
      await expectSuccess(clockwork(cwd, ['once', 'clock.ts', ...store], place));
      env.RUN_ID = (await report(cwd, ['trigger', 'clock.ts', 'report.build', ...store], place)).id;
    }
    if (block.code.includes('--grant app'))
      await query(
        env.DATABASE_URL,
        'DO $$ BEGIN CREATE ROLE app; EXCEPTION WHEN duplicate_object THEN END $$',
      );
    if (block.code.includes('curl'))
      await clockwork(cwd, ['--http', env.PORT, '--http-control'], place).sees('new state');
    onTestFinished(() => block.code.includes(' start ') && clockwork(cwd, ['stop'], place).ended);
    await type(block, place);
  });

  /** Saves each file that a tutorial shows, and types its commands, in their order. */
  async function follow(page) {
    const place = await reader({ 'package.json': '{}' });
    onTestFinished(() => clockwork(place.cwd, ['stop'], place).ended);
    const exported = [];
    let [output, second] = ['', undefined];
    for (const block of blocksOf(`docs/guides/starting/${page}.md`)) {
      const [, name] = /^\/\/ (\S+)\n/.exec(block.code) ?? [];
      if (name) writeFileSync(join(place.cwd, name), block.code);
      if (name === 'receiver.mjs') {
        second = launch(NODE, [name, place.env.PORT], place);
        await second.sees('Listening');
      }
      output += await type(block, place, exported);
    }
    return { output, second };
  }

  test('the tutorial for a clock can be followed', async () => {
    const { output, second } = await follow('tutorial');
    expect(output).toMatch(
      /Wrote clock.ts[\s\S]*Sent a test[\s\S]*data.backup failed[\s\S]*1 succeeded[\s\S]*Stopped the clock/,
    );
    await second.sees('data.backup failed');
  });

  test('the tutorial for an application can be followed', async () => {
    const { output } = await follow('tutorial-application');
    expect(output).toMatch(
      /Dear ada[\s\S]*Check tz: .*Asia\/Tokyo[\s\S]*customer:ada:report[\s\S]*Removed 2/,
    );
  });
});
