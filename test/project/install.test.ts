import { execFile } from 'node:child_process';
import {
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readFileSync,
  realpathSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, dirname, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { folder, launch, NODE, ROOT } from '../support/process.js';
import { read } from '../support/project/manual.js';
import { env } from '../support/project/npm.js';
import { INITDB, startPostgres } from '../support/servers/postgres.js';

const BANNER = 'Starting clock for 1 event';
const CLOCK = `import { every } from 'clockwork';
import { word } from './word.js';
every('1 hour', 'job', () => console.log(word));`;
const FILES = { 'clock.ts': CLOCK, 'word.ts': "export const word: string = 'it ran';" };
const SOURCES = [
  '.gitignore',
  'LICENSE',
  'README.md',
  'package-lock.json',
  'package.json',
  'scripts',
  'src',
  'tsconfig.json',
  ...JSON.parse(read('package.json')).files.filter((name) => name !== 'dist'),
];
const INSTALL_MS = 300_000;

const base = realpathSync(mkdtempSync(join(tmpdir(), 'clockwork-install-')));
const repository = join(base, 'repository');
const clone = join(base, 'clone');
const project = join(base, 'project');
const gitUrl = `git+${pathToFileURL(repository)}`;
let tarball: string;
let packed: string[];

async function sh(cwd, program, ...args) {
  return (await promisify(execFile)(program, args, { cwd, env: { ...process.env, ...env } })).stdout;
}

function write(dir, files) {
  mkdirSync(dir, { recursive: true });
  for (const [name, text] of Object.entries(files)) writeFileSync(join(dir, name), text);
}

async function runsClock(cwd, program, ...args) {
  const clock = launch(program, [...args, 'clock.ts'], { cwd, env });
  await clock.sees('Finished job');
  const { status, stdout } = await clock.stop();
  expect(stdout).toContain(BANNER);
  expect(stdout).toContain('it ran');
  expect(status).toBe(0);
}

beforeAll(async () => {
  for (const name of SOURCES) cpSync(join(ROOT, name), join(repository, name), { recursive: true });
  await sh(repository, 'git', 'init');
  await sh(repository, 'git', 'add', '.');
  await sh(
    repository,
    'git',
    '-c',
    'user.name=Test',
    '-c',
    'user.email=test@example.com',
    'commit',
    '-mTest',
  );
  await sh(base, 'git', 'clone', repository, clone);
  await sh(clone, 'npm', 'ci');
  write(join(clone, 'dist/moved'), { 'stale.js': '' });
  const [{ filename, files }] = JSON.parse(await sh(clone, 'npm', 'pack', '--json'));
  tarball = join(clone, filename);
  packed = files.map((file) => file.path);
  write(project, { ...FILES, 'package.json': '{}' });
  await sh(project, 'npm', 'install', tarball);
}, INSTALL_MS);

afterAll(() => rmSync(base, { recursive: true, force: true, maxRetries: 5 }));

test('a fresh clone runs a clock after npm ci', async () => {
  await runsClock(folder(FILES), NODE, join(clone, 'bin/clockwork.js'));
});

test.skipIf(!INITDB)(
  "the example starts in a fresh clone with its README's commands",
  { timeout: INSTALL_MS },
  async () => {
    const server = await startPostgres();
    onTestFinished(server.remove);
    await sh(base, 'git', 'clone', repository, 'fresh');
    const cwd = join(base, 'fresh/examples/trials');
    const [, commands] = /```sh\n(.*?)```/s.exec(readFileSync(join(cwd, 'README.md'), 'utf8'));
    const script = commands.replace('postgres://localhost/trials', await server.database());
    const app = launch('sh', ['-ec', script], { cwd, env: { ...env, PORT: '0' } });
    await expect.poll(() => app.output, { timeout: INSTALL_MS }).toMatch(/Serving on \S+\n|npm error/);
    expect(app.output).not.toContain('npm error');
    const [, origin] = /Serving on (\S+)/.exec(app.output);
    expect(await (await fetch(origin)).text()).toContain('Start my trial');
    expect((await fetch(`${origin}/clock/internal/main.js`)).headers.get('content-type')).toContain(
      'javascript',
    );
  },
);

test('the tarball holds the build and the manual, and nothing stale or unbuilt', () => {
  expect(packed).toEqual(
    expect.arrayContaining(['bin/clockwork.js', 'dist/index.js', 'dist/index.d.ts', 'docs/README.md']),
  );
  expect(packed.filter((path) => /^(src|scripts)\/|stale/.test(path))).toEqual([]);
});

test('each relative link in the Markdown of the tarball leads to something in the tarball', () => {
  const isPacked = (target) => packed.some((path) => path === target || path.startsWith(join(target, '/')));
  // A bundled dependency's pages are not ours to mend.
  const pages = packed.filter((path) => path.endsWith('.md') && !path.startsWith('node_modules/'));
  const dead = pages.flatMap((page) =>
    [...readFileSync(join(clone, page), 'utf8').matchAll(/\]\((?![a-z]+:)([^)#]+)/g)]
      .filter(([, target]) => !isPacked(join(dirname(page), target)))
      .map(([, target]) => `${page}: ${target}`),
  );
  expect(pages).toEqual(expect.arrayContaining(['README.md', 'CHANGELOG.md', 'CONTRIBUTING.md']));
  expect(dead).toEqual([]);
});

test.each(['README.md', 'docs/guides/installing.md'])('%s installs the file that npm pack makes', (page) => {
  expect(new Set(read(page).match(/clockwork-\S+\.tgz/g))).toEqual(new Set([basename(tarball)]));
});

describe('installed', { timeout: INSTALL_MS }, () => {
  test('from a tarball, in a project', async () => {
    await runsClock(project, join(project, 'node_modules/.bin/clockwork'));
  });

  test('from git, in a project', async () => {
    const dir = folder({ ...FILES, 'package.json': '{ "type": "module" }' });
    await sh(dir, 'npm', 'install', gitUrl);
    await runsClock(dir, join(dir, 'node_modules/.bin/clockwork'));
  });

  test.each(['a tarball', 'git'])('from %s, globally', async (source) => {
    const prefix = folder();
    await sh(prefix, 'npm', 'install', '--global', '--prefix', prefix, source === 'git' ? gitUrl : tarball);
    await runsClock(folder(FILES), join(prefix, 'bin/clockwork'));
  });
});

describe('in a project', () => {
  test.each([
    ['required.cjs', "const { every, run } = require('clockwork');"],
    ['imported.mjs', "import { every, run } from 'clockwork';"],
  ])('%s runs a clock with no binary', async (file, head) => {
    write(project, { [file]: `${head}\nevery('1 hour', 'job', () => {});\nrun();` });
    const clock = launch(NODE, [file], { cwd: project, env });
    await clock.sees('Finished job');
    expect(await clock.stop()).toMatchObject({ status: 0, stdout: expect.stringContaining(BANNER) });
  });

  test('Orphan: the clock finishes its run and exits when npx alone is sent SIGTERM', async () => {
    write(project, {
      'slow.ts': `import { existsSync } from 'node:fs';
        import { setTimeout } from 'node:timers/promises';
        every('1 hour', 'slow', async () => {
          while (!existsSync('release')) await setTimeout(20);
        });`,
    });
    const npx = launch('npx', ['--no', 'clockwork', 'slow.ts'], { cwd: project, env });
    await npx.sees('Triggering slow');
    npx.child.kill('SIGTERM');
    await npx.sees('Waiting up to');
    write(project, { release: '' });
    // The pipes close only when the clock itself has gone.
    expect((await npx.ended).stdout).toMatch(/Finished slow.*Exiting/s);
    expect(existsSync(join(project, '.clockwork/slow.db'))).toBe(true);
  });

  const USES = `import { every, minutes } from 'clockwork';
    import { bullmq } from 'clockwork/queues';
    import * as testing from 'clockwork/testing';
    import 'clockwork/globals';
    every(minutes(3), 'job', { at: '**:30', if: (due) => due.day === 1 }, (_, run) => run.due.toISO());
    cron('0 1 * * *', 'global', { retries: 2 }, shell('true'));
    export const used = [bullmq, testing];`;
  const MISTAKES = `import { every } from 'clockwork';
    every('1 day', 'job', { att: '01:00' });
    every('1 day', 'job', { overlap: 'never' });
    every('1 day', 'job', (_, run) => run.due.nonsense);
    globalThis.cron('0 1 * * *', 'job', { at: '01:00' });`;

  test.each([
    ['nodenext', 'nodenext', 'mts'],
    ['nodenext', 'nodenext', 'cts'],
    ['node20', 'node16', 'cts'],
    ['node16', 'node16', 'mts'],
    ['node16', 'node16', 'cts'],
    ['preserve', 'bundler', 'ts'],
  ])('with module %s and resolution %s, a .%s file gets the types', async (module, resolution, extension) => {
    const files = { [`uses.${extension}`]: USES, [`mistakes.${extension}`]: MISTAKES };
    const compilerOptions = {
      module,
      moduleResolution: resolution,
      strict: true,
      noEmit: true,
      types: ['node'],
      typeRoots: [join(ROOT, 'node_modules/@types')],
    };
    const dir = join(project, `${module}-${extension}`);
    write(dir, { ...files, 'tsconfig.json': JSON.stringify({ compilerOptions }) });
    const tsc = join(ROOT, 'node_modules/typescript/bin/tsc');
    const { output } = await launch(NODE, [tsc, '--pretty', 'false'], { cwd: dir }).ended;
    const faulty = output.match(/^\S+\(\d+(?=,\d+\): error)/gm);
    expect(faulty, output).toEqual([2, 3, 4, 5].map((line) => `mistakes.${extension}(${line}`));
  });
});
