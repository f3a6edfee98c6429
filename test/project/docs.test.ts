import { cpSync, existsSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { connect } from '../../src/client.js';
import { clockwork, launch, ROOT, report } from '../support/process.js';
import { blocksOf, filesIn, OWN_MODULES, PAGES, project, read } from '../support/project/manual.js';
import { env as npmEnv } from '../support/project/npm.js';
import { expectTypesToFit } from '../support/project/tsc.js';
import { INITDB, startPostgres } from '../support/servers/postgres.js';

// Those in examples/projects have packages of their own, and examples.test.ts runs them.
const EXAMPLES = Object.fromEntries(
  filesIn('examples', /^(?!projects).*\.ts$/).map((file) => [file, read(file)]),
);

test('every example, and all the TypeScript in the docs, compiles', async () => {
  const blocks = PAGES.flatMap(blocksOf).filter(({ language }) => language === 'ts');
  await expectTypesToFit(
    project({
      ...EXAMPLES,
      ...OWN_MODULES,
      ...Object.fromEntries(blocks.map(({ name, code }) => [`${name}.ts`, code])),
    }),
  );
});

const clockFiles = Object.keys(EXAMPLES).filter(
  (file) => /^(every|cron|job)\(/m.test(EXAMPLES[file]) && !/vitest/.test(EXAMPLES[file]),
);
test.each(clockFiles)('%s loads', async (file) => {
  const dir = project({ 'clock.ts': EXAMPLES[file] });
  const { status, stderr } = await clockwork(dir, ['check', 'clock.ts']).ended;
  expect([status, stderr]).toEqual([0, '']);
});

test.each(PAGES)('the links of %s lead somewhere', (page) => {
  const anchors = (path) =>
    [...read(path).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    );
  const broken = [...read(page).matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g)].filter(
    ([, file, anchor]) => {
      const path = file ? join(dirname(page), file) : page;
      return !existsSync(join(ROOT, path)) || (anchor && !anchors(path).includes(anchor));
    },
  );
  expect(broken.map(([link]) => link)).toEqual([]);
  if (/^docs\/.*\//.test(page)) expect(read('docs/README.md')).toContain(`(${relative('docs', page)})`);
});

describe('examples', () => {
  test('the README shows examples/clock.ts', () => {
    expect(blocksOf('README.md')[0].code).toBe(read('examples/clock.ts'));
  });

  test('the crontab loads', async () => {
    const { events, warnings } = await report(ROOT, ['check', 'examples/crontab']);
    expect([events.length, events[1].job, warnings]).toEqual([2, 'backup', []]);
  });

  test.skipIf(!INITDB)('a customer signs up, sets a report, and closes the account', async () => {
    const server = await startPostgres();
    onTestFinished(() => server.remove());
    const [dir, url] = [project({}), await server.database()];
    cpSync(join(ROOT, 'examples/trials'), dir, { recursive: true });
    const app = launch('npm', ['start'], { cwd: dir, env: { ...npmEnv, DATABASE_URL: url, PORT: '0' } });
    await app.sees(/Serving on \S+\n/);
    const [, origin] = /Serving on (\S+)/.exec(app.output);
    const post = async (path, form = {}) =>
      (await fetch(origin + path, { method: 'POST', body: new URLSearchParams(form) })).text();
    const client = await connect(url);
    onTestFinished(client.close);

    expect(await post('/', { email: '<a@example.com>' })).toMatch(
      /&#60;a@example.com[\s\S]*Your trial ends on/,
    );
    const report = (at, tz) => post('/accounts/1/report', { at, tz });
    expect(await report('Friday 16:30', 'Asia/Tokio')).toMatch(
      /name="tz"[^>]*invalid="true"[\s\S]*Asia\/Tokyo/,
    );
    expect(await report('Friday 16:30', 'UTC+2')).toMatch(/Next report: Friday.*16:30 \(UTC\+2/);
    await server.stop();
    await server.start();
    expect(await report('Friday 26:30', 'Asia/Tokyo')).toMatch(/name="at"[^>]*invalid="true"/);
    expect(await report('Friday 16:30', 'Asia/Tokyo')).toMatch(
      /Every 1 week at Friday 16:30.*Next report: Friday.*16:30 \(Asia\/Tokyo/,
    );

    await client.schedules.set({ ...(await client.schedules.get('account:1:trial')), at: new Date() });
    await expect
      .poll(async () => (await fetch(`${origin}/accounts/1`)).text())
      .toContain('Your plan: expired');
    expect((await (await fetch(`${origin}/clock/internal/board`)).json()).list.jobs).toMatchObject([
      { job: 'report.send' },
      { job: 'trial.end' },
    ]);
    await post('/', { email: 'b@example.com' });
    await client.trigger('invoices');
    await app.sees('Invoices: 2 sent, 0 failed');
    await post('/accounts/2/close');
    await post('/accounts/1/close');
    expect(await client.schedules.list()).toEqual([]);
    process.kill(-app.pid, 'SIGINT');
    await app.ended;
  });
});
