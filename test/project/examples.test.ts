// Each project in examples/projects is installed with the packed tarball, and started by its "clock" script.
import { execFile } from 'node:child_process';
import { cpSync, mkdtempSync, readFileSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { promisify } from 'node:util';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { launch, ROOT } from '../support/process.js';
import { env as npmEnv } from '../support/project/npm.js';

const INSTALL_MS = 300_000;
const base = realpathSync(mkdtempSync(join(tmpdir(), 'clockwork-examples-')));
const env = { ...npmEnv, PATH: `${npmEnv.PATH}${delimiter}${join(base, 'tools/node_modules/.bin')}` };
let tarball: string;

async function sh(cwd, program, ...args) {
  return (await promisify(execFile)(program, args, { cwd, env: { ...process.env, ...env } })).stdout;
}

function copyOf(name) {
  cpSync(join(ROOT, 'examples/projects', name), join(base, name), { recursive: true });
  return join(base, name);
}

/** Starts the clock, waits for each text, and stops it as Ctrl-C would. */
async function runs(cwd, [program, ...args], ...texts) {
  const clock = launch(program, args, { cwd, env });
  for (const text of texts) await clock.sees(text);
  process.kill(-clock.pid, 'SIGINT');
  const { output } = await clock.ended;
  expect(output).toContain('Exiting');
  expect(output).not.toMatch(/Error|failed in/);
}

beforeAll(async () => {
  const [{ filename }] = JSON.parse(
    await sh(ROOT, 'npm', 'pack', '--json', '--ignore-scripts', '--pack-destination', base),
  );
  tarball = join(base, filename);
  await sh(base, 'npm', 'install', '--prefix', 'tools', 'pnpm@10', 'bun@1');
}, INSTALL_MS);

afterAll(() => rmSync(base, { recursive: true, force: true, maxRetries: 5 }));

describe('from the tarball', { timeout: INSTALL_MS }, () => {
  test('NestJS injects a service, and TypeORM knows the type of a column', async () => {
    const dir = copyOf('nestjs');
    await sh(dir, 'npm', 'install', tarball);
    await runs(dir, ['npm', 'run', 'clock'], 'Users named guest: 1');
  });

  describe('with execa installed', () => {
    let dir: string;
    beforeAll(async () => {
      dir = copyOf('nextjs');
      await sh(dir, 'npm', 'install', tarball);
    }, INSTALL_MS);

    test('Next.js code has its alias, server-only and .env.local', async () => {
      await runs(dir, ['npm', 'run', 'clock'], 'Rebuilt the sitemap of https://example.com');
    });

    test('a project of npm init -y awaits execa at the top level', async () => {
      await sh(dir, 'mkdir', 'plain');
      const plain = join(dir, 'plain');
      await sh(plain, 'npm', 'init', '-y');
      await sh(plain, '../node_modules/.bin/clockwork', 'init');
      const start = "import { execa } from 'execa';\nconsole.log((await execa`echo awaited`).stdout);\n";
      writeFileSync(join(plain, 'clock.ts'), start + readFileSync(join(plain, 'clock.ts')));
      await runs(plain, ['npm', 'run', 'clock'], 'awaited', 'Hello from the clock');
    });
  });

  test('a pnpm workspace imports the TypeScript of another package', async () => {
    const dir = copyOf('pnpm');
    // pnpm does not read all of npm's settings.
    const registry = (await sh(dir, 'npm', 'config', 'get', 'registry')).trim();
    await sh(dir, 'pnpm', 'add', '--workspace-root', '--registry', registry, tarball);
    await sh(dir, 'pnpm', 'install', '--registry', registry);
    await runs(dir, ['pnpm', 'clock'], 'Sent the invoices, due in 30d');
  });

  test('Bun runs the clock, its imports and its scripts', async () => {
    const dir = copyOf('bun');
    await sh(dir, 'npm', 'install', tarball);
    await runs(
      dir,
      ['bun', 'run', 'clock'],
      'Counted 3 visits',
      'Compacted under Bun',
      'Finished visits.compact',
    );
    const bare = await launch('bun', ['clock.ts'], { cwd: dir, env }).ended;
    expect(bare.stderr).toContain('Start it with "npx clockwork clock.ts"');

    writeFileSync(join(dir, 'heavy.ts'), "every('1h', 'heavy', { isolate: true }, () => {});");
    await runs(dir, ['bun', '--bun', 'clockwork', 'heavy.ts', '--watch'], 'Finished heavy');

    const check = async (source) => {
      writeFileSync(join(dir, 'other.ts'), source);
      return (await launch('bun', ['--bun', 'clockwork', 'check', 'other.ts'], { cwd: dir, env }).ended)
        .output;
    };
    writeFileSync(join(dir, 'bad.ts'), '\nconst = 1;');
    expect(await check("import { every } from 'clockwork'; every('1h', 'alone', () => {});")).toContain(
      'alone',
    );
    expect(await check("import './bad';")).toMatch(/^bad\.ts:2: SyntaxError/);
    expect(await check("\nimport './gone';")).toMatch(/^other\.ts:2: .*Cannot find module/);
  });
});
