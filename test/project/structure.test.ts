import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect, test } from 'vitest';
import { folder, launch, NODE, ROOT } from '../support/process.js';

const SRC = join(ROOT, 'src');
/** Each may import only from those after it. Biome checks for cycles between files. */
const LAYERS = [
  'cli',
  'api',
  'load',
  'web',
  'metrics',
  'alerts',
  'mail',
  'status',
  'english',
  'logs',
  'actions',
  'clock',
  'schedule',
  'run',
  'define',
  'store',
  'time',
  'util',
];
const layerOf = (path) => LAYERS.indexOf(path.split('/')[0]);

const imports = readdirSync(SRC, { recursive: true })
  .filter((file) => file.endsWith('.ts'))
  .flatMap((file) =>
    [...readFileSync(join(SRC, file), 'utf8').matchAll(/(?:from |import\()'(\.[^']+)'/g)].map(
      ([, specifier]) => ({
        file,
        target: relative(SRC, join(SRC, dirname(file), specifier)),
      }),
    ),
  );

test('imports point one way', () => {
  const between = imports.filter(({ file, target }) => layerOf(file) >= 0 && layerOf(target) >= 0);
  expect(between.length).toBeGreaterThan(100);
  expect(between.filter(({ file, target }) => layerOf(target) < layerOf(file))).toEqual([]);
});

test('every folder is one of the rooms, and only the command line uses the commands', () => {
  const folders = readdirSync(SRC, { withFileTypes: true }).filter((entry) => entry.isDirectory());
  expect(folders.map(({ name }) => name).sort()).toEqual(LAYERS.toSorted());
  expect(imports.filter(({ file, target }) => target.startsWith('cli/') && !file.startsWith('cli/'))).toEqual(
    [],
  );
});

test('no folder has more than 20 files', () => {
  const folders = ['src', 'test', 'bench', 'docs']
    .flatMap((top) => readdirSync(join(ROOT, top), { recursive: true, withFileTypes: true }))
    .filter((entry) => entry.isFile())
    .map(({ parentPath }) => relative(ROOT, parentPath));
  expect(folders).toContain(join('src', 'util'));
  const crowded = [...new Set(folders)].filter(
    (name) => folders.filter((other) => other === name).length > 20,
  );
  expect(crowded).toEqual([]);
});

test('the clock knows nothing of SQLite or PostgreSQL', () => {
  const targets = imports.filter(
    ({ file, target }) => /^(clock|schedule|run|define)\//.test(file) && target.startsWith('store/'),
  );
  expect(targets.length).toBeGreaterThan(20);
  expect(targets.filter(({ target }) => /^store\/(sqlite|postgres|migrations|open)/.test(target))).toEqual(
    [],
  );
});

/** Runs `code`, which has the package as `Clockwork`. Its stdout lists every module that was loaded. */
function loading(code) {
  const dir = folder({
    'hooks.mjs': `import { readFileSync, writeSync } from 'node:fs';
export function load(url, context, next) {
  // A file that the build has joined stands for the modules in it, and for those of Node's that they get.
  const held = url.includes('/joined/') ? readFileSync(new URL(url), 'utf8').match(/^\\/\\/ dist.*|node:[a-z/_]+/gm) : [];
  writeSync(1, [url, ...held, ''].join('\\n'));
  return next(url, context);
}`,
    'app.mjs': `import { createRequire, register } from 'node:module';
register('./hooks.mjs', import.meta.url);
const Clockwork = await import('${pathToFileURL(join(ROOT, 'dist/index.js'))}');
${code}
console.log(Object.keys(createRequire(import.meta.url).cache).join('\\n'));`,
  });
  return launch(NODE, ['app.mjs'], { cwd: dir }).ended;
}

test('the client loads no compiler, no command and no server', async () => {
  const { status, stdout } = await loading(
    `await (await Clockwork.connect('state.db', { create: true })).close();`,
  );
  expect([status, stdout]).toEqual([0, expect.stringMatching(/api\/client\.js[\s\S]*libsql/)]);
  expect(stdout).not.toMatch(/\/(tsx|esbuild|commander|pg|pino)\/|dist\/(cli|load)\/|server\.js/);
});

test('a clock that sends no alert, ping or mail and has no tracing loads none of that', async () => {
  const { stdout, stderr } = await loading(`const clock = new Clockwork.Clock({ store: 'state.db' });
clock.every('1h', 'a', () => Promise.reject(new Error('no luck')));
await clock.tick();
await clock.stop();`);
  expect([stdout, stderr]).toEqual([
    expect.stringContaining('run/attempt.js'),
    expect.stringContaining('Failed a'),
  ]);
  expect(stdout).not.toMatch(
    /dist\/alerts\/|mail\.js|\/(ping|net\/post)\.js|nodemailer|opentelemetry|node:https?$/m,
  );
});
