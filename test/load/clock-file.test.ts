import { spawnSync } from 'node:child_process';
import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { describe, expect, test } from 'vitest';
import { CJS, ESM, refusal, said, say } from '../support/loading.js';
import { needs } from '../support/machine.js';
import { clockwork, folder, launch, NODE, ROOT } from '../support/process.js';

const PS = process.platform === 'linux' && needs('ps', 'procps');
const PROJECTS = { 'an ESM project': ESM, 'a CommonJS project': CJS, 'a bare folder': {} };
const IMPORT = "import { every } from 'clockwork';";
const REQUIRE = "const { every } = require('clockwork');";
/** Another version of the package, installed in the project. */
const OTHER_COPY = {
  'node_modules/clockwork/package.json': '{ "name": "clockwork", "version": "0.0.1" }',
  'node_modules/clockwork/index.js': "throw new Error('the other copy was loaded');",
};

const utf16 = (text) => Buffer.from(`\uFEFF${text}`, 'utf16le');

function runningChildren(pid) {
  const { stdout } = spawnSync(PS, ['-o', 'stat=,comm=', '--ppid', String(pid)], { encoding: 'utf8' });
  return stdout.split('\n').filter((line) => line && !line.startsWith('Z'));
}

describe.each(Object.entries(PROJECTS))('in %s', (_, project) => {
  describe.each(['ts', 'mts', 'cts', 'js', 'mjs', 'cjs'])('a .%s file', (extension) => {
    const file = `clock.${extension}`;
    const isModule = extension.startsWith('m') || (project === ESM && !extension.startsWith('c'));
    const plainCommonJs = extension.endsWith('js') && !isModule;
    const head = plainCommonJs ? REQUIRE : IMPORT;
    const kind = isModule ? 'undefined' : 'string';

    test('loads alone, in its own format', async () => {
      const dir = folder({ ...project, [file]: `${head}\n${say('typeof __dirname')}` });
      expect(await said(dir, file)).toBe(kind);
    });

    test('imports TypeScript, at once and later, and all of it gets the running copy', async () => {
      const dir = folder({
        ...project,
        ...OTHER_COPY,
        [file]: `${head}
          ${plainCommonJs ? "const { now } = require('./now.ts');" : "import { now } from './now.ts';"}
          ${say("typeof __dirname, now === every, (await import('./later.ts')).later === every")}`,
        'now.ts': `${IMPORT} export const now: unknown = every;`,
        'later.ts': `${IMPORT} export const later: unknown = every;`,
      });
      expect(await said(dir, file)).toBe(`${kind} true true`);
    });
  });
});

describe.each([
  ['ESM', ESM],
  ['CommonJS', CJS],
])('as %s', (_, project) => {
  test('tsconfig paths come from beside the file, whatever the working directory', async () => {
    const dir = folder({
      'tsconfig.json': '{ "compilerOptions": { "paths": { "@/*": ["./wrong/*"] } } }',
      'wrong/word.ts': "export const word = 'wrong';",
      'my app #1/package.json': project['package.json'],
      'my app #1/base.json': '{ "compilerOptions": { "paths": { "@/*": ["./lib/*"] } } }',
      'my app #1/tsconfig.json': '{ /* inherited */ "extends": "./base.json", }',
      'my app #1/lib/word.ts': "export const word: string = 'right';",
      'my app #1/jobs/clock.ts': `import { word } from '@/word';\n${say('word, process.env.TSX_TSCONFIG_PATH')}`,
    });
    expect(await said(dir, 'my app #1/jobs/clock.ts')).toBe('right undefined');
  });

  test.each(['', "import './empty.js';"])('the subpaths are the running copy %s', async (more) => {
    const dir = folder({
      ...project,
      ...OTHER_COPY,
      'empty.ts': '',
      'clock.ts': `import 'clockwork/globals';
        import * as Clockwork from 'clockwork';
        import { bullmq } from 'clockwork/queues';
        ${more}
        ${say('typeof bullmq, Clockwork.every === every')}`,
    });
    expect(await said(dir)).toBe('function true');
  });

  test('packages of both formats load, and get the running copy', async () => {
    const dir = folder({
      ...project,
      ...OTHER_COPY,
      'node_modules/new/package.json': '{ "type": "module", "exports": "./index.js" }',
      'node_modules/new/index.js': "export { every as a } from 'clockwork';",
      'node_modules/old/index.js': "exports.b = require('clockwork').every;",
      'clock.ts': `import { a } from 'new'; import { b } from 'old';\n${say('a === every, b === every')}`,
    });
    expect(await said(dir)).toBe('true true');
  });

  test('files saved with a BOM and CRLF load', async () => {
    const save = (text) => `\uFEFF${text.replaceAll('\n', '\r\n')}`;
    const dir = folder({
      ...project,
      'alone.ts': save(`${IMPORT}\n${say("'é' as string")}`),
      'clock.ts': save(`import { a } from './a.js';\n${say("a, (await import('./b.js')).b")}`),
      'a.ts': save("export const a: string = 'ü';\n"),
      'b.ts': save("export const b: string = '日';\n"),
    });
    expect(await said(dir, 'alone.ts')).toBe('é');
    expect(await said(dir)).toBe('ü 日');
  });

  test('a clock file in UTF-16 that imports nothing of its own loads', async () => {
    const bytes = utf16(`${IMPORT}\n${say("'é' as string")}`);
    const dir = folder({ ...project, 'clock.ts': bytes, 'big.ts': Buffer.from(bytes).swap16() });
    expect([await said(dir), await said(dir, 'big.ts')]).toEqual(['é', 'é']);
  });

  test.each([
    ['the clock file', 'clock.ts', /\bclock\.ts:6:9/],
    ['an import', 'importer.ts', /\bclock\.ts:6:9/],
  ])("an action's stack has the true line in %s, even after a collection", async (_, file, place) => {
    const source = `interface Gone {\n  a: 1;\n}\n\nevery('1h', 'job', () => { gc();\n  throw new Error('no');\n});`;
    const dir = folder({
      ...project,
      'clock.ts': source,
      'importer.ts': "import './clock.js';",
    });
    const clock = clockwork(dir, [file, '--store', 'memory'], { env: { NODE_OPTIONS: '--expose-gc' } });
    await clock.sees(place);
    expect((await clock.stop()).stderr).not.toMatch(/data:|node:|dist\//);
  });

  test('an extension in capitals loads', async () => {
    const dir = folder({ ...project, 'a.ts': '', 'CLOCK.TS': `import './a.ts';\n${say('1 as number')}` });
    expect(await said(dir, 'CLOCK.TS')).toContain('1');
  });

  test('import.meta.url is the file', async () => {
    const dir = folder({ ...project, 'clock.ts': say('import.meta.url') });
    expect(await said(dir)).toBe(pathToFileURL(join(dir, 'clock.ts')).href);
  });

  test.skipIf(!PS)('no compiler is left running after a cold start', async () => {
    const names = Array.from({ length: 24 }, (_, index) => `part${index}.ts`);
    const imports = (from, to) =>
      names
        .slice(from, to)
        .map((name) => `import './${name}';`)
        .join('\n');
    const dir = folder({
      ...project,
      ...Object.fromEntries(names.map((name) => [name, 'export {};'])),
      'later.ts': imports(12),
      'clock.ts': `import { once } from 'node:events';
        ${imports(0, 12)}
        ${say("await once(process.stdin, 'data'), await import('./later.ts')")}`,
    });
    const clock = clockwork(dir, ['clock.ts', '--store', 'memory'], { env: { TSX_DISABLE_CACHE: '1' } });
    await clock.sees('Triggering job');
    await expect.poll(() => runningChildren(clock.pid)).toEqual([]);
    clock.child.stdin.write('import the rest');
    await clock.sees('Finished job');
    await expect.poll(() => runningChildren(clock.pid)).toEqual([]);
  });

  const PAD = 'type Gone = 1;\n\n';
  test.each([
    ['a syntax error', { 'clock.ts': `${PAD}every('1h' 'job');` }, /^clock\.ts:3: SyntaxError: Expected/],
    [
      'a syntax error in an import',
      { 'clock.ts': "import './lib/a.js';", 'lib/a.ts': `${PAD}const = 1;` },
      /^lib\/a\.ts:3: SyntaxError: Expected identifier/,
    ],
    [
      'a syntax error in an .mts import',
      { 'clock.ts': "import './a.mjs';", 'a.mts': `${PAD}const = 1;` },
      /^a\.mts:3: SyntaxError: /,
    ],
    [
      'a syntax error in JavaScript',
      { 'clock.ts': "import './a.js';", 'a.js': '\n\nconst = 1;' },
      /^a\.js:3: SyntaxError: /,
    ],
    [
      'a missing file',
      { 'clock.ts': `${PAD}import './gone.js';` },
      /^clock\.ts:3: Error: Cannot find module '.\/gone.js'$/,
    ],
    [
      'a missing package',
      { 'clock.ts': "import './a.js';", 'a.ts': `${PAD}import 'gone';` },
      /^a\.ts:3: Error: Cannot find module 'gone'$/,
    ],
    [
      'a misspelt export',
      { 'clock.ts': `${PAD}import { evry } from 'clockwork'; evry();` },
      /^clock\.ts:3: (SyntaxError: .*'clockwork'.*'evry'|TypeError: .*evry.* is not a function)$/,
    ],
    [
      'a bad time',
      { 'clock.ts': `${PAD}every('1 day', 'job', { at: '25:00' }, () => {});` },
      /^clock\.ts:3: at "25:00" is not a time of day/,
    ],
    [
      'a bad period in an import',
      { 'clock.ts': "import './a.js';", 'a.ts': `${PAD}${IMPORT} every('soon', 'job', () => {});` },
      /^a\.ts:3: (?!\w+: ).*"soon"/,
    ],
    ['a throw', { 'clock.ts': `${PAD}(null as any).a;` }, /^clock\.ts:3: TypeError: Cannot read/],
    ['a thrown string', { 'clock.ts': "throw 'no';" }, /^clock\.ts: threw "no"$/],
    ['a broken tsconfig', { 'clock.ts': '', 'tsconfig.json': '{\n"a" 1 }' }, /^tsconfig\.json:2: Expected/],
    [
      'a tsconfig whose base is missing',
      { 'clock.ts': '', 'tsconfig.json': '{\n"extends": "./gone" }' },
      /^tsconfig\.json:2: Cannot find base config file/,
    ],
    ['UTF-16 with no mark', { 'clock.ts': Buffer.from(say('1'), 'utf16le') }, /^clock\.ts:1: .*is UTF-16/],
    [
      'an import in UTF-16',
      { 'clock.ts': "import './a.cjs';", 'a.cjs': utf16('1;') },
      /^a\.cjs:1: .*is UTF-16/,
    ],
    [
      'a tsconfig in UTF-16',
      { 'clock.ts': '', 'tsconfig.json': utf16('{}') },
      /^tsconfig\.json:1: .*is UTF-16/,
    ],
    [
      'a base of the tsconfig in UTF-16',
      { 'clock.ts': '', 'tsconfig.json': '{ "extends": "./base.json" }', 'base.json': utf16('{}') },
      /^base\.json:1: .*is UTF-16/,
    ],
    [
      'a legacy code page',
      { 'clock.ts': Buffer.from(`// café\n\n${say("'café'")}`, 'latin1') },
      /^clock\.ts:3: .*Save the file as UTF-8/,
    ],
  ])('%s is refused in one line, with its place', async (_, files, message) => {
    const text = await refusal({ ...project, ...files });
    expect(text).toMatch(message);
    expect(text).not.toContain('\n');
  });
});

describe('top-level await', () => {
  const source = `\nconst word = await Promise.resolve('awaited');\n${say('word')}`;

  test.each([
    ['clock.ts', ESM],
    ['clock.mts', CJS],
    ['clock.js', {}],
    ['clock.ts', {}],
    ['clock.ts', CJS],
    ['clock.js', CJS],
    ['clock.cts', ESM],
  ])('works in %s in %j', async (file, project) => {
    const dir = folder({ ...project, [file]: source, [`too-${file}`]: `import './a.mjs';${source}` });
    writeFileSync(join(dir, 'a.mjs'), 'await null;');
    expect(await said(dir, file)).toBe('awaited');
    expect(await said(dir, `too-${file}`)).toBe('awaited');
  });

  test.each(['', "import './a.js';"])('that never settles is reported %s', async (more) => {
    const files = { ...ESM, 'a.ts': '', 'clock.ts': `${more}\nawait new Promise(() => {});` };
    expect(await refusal(files)).toMatch(/^clock\.ts:2: a top-level await.* never settled/);
  });
});

test('a missing file, a folder and a broken package.json are refused', async () => {
  expect(await refusal({})).toMatch(/^clock\.ts: no such file/);
  expect(await refusal({ 'clock.ts/a': '' })).toMatch(/^clock\.ts: this is a folder/);
  expect(await refusal({ 'clock.ts': '', 'package.json': '{' })).toMatch(/package\.json is not valid JSON/);
});

test('a string that looks like an import is left as it is', async () => {
  const text = 'import { every } from "clockwork";';
  const dir = folder({ 'clock.mts': `${IMPORT}\nconst text = \`\n${text}\n\`;\n${say('text.trim()')}` });
  expect(await said(dir, 'clock.mts')).toBe(text);
});

test('a linked clock file imports from where it really is', async () => {
  const dir = folder({
    'app/package.json': ESM['package.json'],
    'app/word.ts': "export const word = await 'linked';",
    'app/clock.ts': `import { word } from './word.js';\n${say('word')}`,
  });
  mkdirSync(join(dir, 'etc'));
  symlinkSync(join(dir, 'app/clock.ts'), join(dir, 'etc/clock.ts'));
  expect(await said(dir, 'etc/clock.ts')).toBe('linked');
});

describe('a fresh load', () => {
  const app = (type) => ({
    [`${type}/package.json`]: JSON.stringify({ type }),
    [`${type}/tsconfig.json`]: '{ "compilerOptions": { "paths": { "@/*": ["./*"] } } }',
    [`${type}/node_modules/dep/index.js`]: "require('clockwork').note('dep');",
    [`${type}/old.cjs`]: "require('clockwork').note('old');",
    [`${type}/lib.ts`]: `import { note } from 'clockwork'; import './old.cjs'; import 'dep'; note('${type}');`,
    [`${type}/clock.ts`]: "import { note } from 'clockwork'; import '@/lib'; note('clock');",
    [`${type}/alone.ts`]: "import { note } from 'clockwork'; note('alone');",
  });
  const files = { ...app('module'), ...app('commonjs') };
  const loads = ['module', 'commonjs', 'module'].flatMap((type) =>
    ['clock', 'clock', 'alone', 'alone'].map((name) => `${type}/${name}.ts`),
  );
  const expected = [
    'old dep module clock old module clock alone alone',
    'old dep commonjs clock old commonjs clock alone alone',
    'old module clock old module clock alone alone',
  ].join(' ');

  test("evaluates the user's modules again, and packages once", async () => {
    const loader = pathToFileURL(join(ROOT, 'dist/load/clock-file.js'));
    const dir = folder({
      ...files,
      'main.mjs': `import { resolve } from 'node:path';
        import { importClockFile } from '${loader}';
        const notes = [];
        const api = { note: (text) => notes.push(text) };
        for (const file of ${JSON.stringify(loads)}) await importClockFile(resolve(file), { api, fresh: true });
        console.log(...notes);`,
    });
    const { output } = await launch(NODE, ['main.mjs'], { cwd: dir }).ended;
    expect(output.trim()).toBe(expected);
  });

  test('works inside a test runner that has rewritten the loader', async () => {
    const { importClockFile } = await import('../../src/load/clock-file.js');
    const dir = folder(files);
    const notes = [];
    const api = { note: (text) => notes.push(text) };
    for (const file of loads) await importClockFile(join(dir, file), { api, fresh: true });
    expect(notes.join(' ')).toBe(expected);
  });
});
