// What a project's own toolchain loads, the clock loads. The real frameworks are in project/examples.test.ts.
import { chmodSync, mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { CJS, ESM, refusal, said, say } from '../support/loading.js';
import { clockwork, folder } from '../support/process.js';

const FORMATS = [
  ['ESM', ESM],
  ['CommonJS', CJS],
];
const LATER = 'await new Promise((resolve) => setTimeout(resolve, 5));';

const importOnly = (name, source) => ({
  [`node_modules/${name}/package.json`]: '{ "type": "module", "exports": { "import": "./index.js" } }',
  [`node_modules/${name}/index.js`]: source,
});

describe('top-level await in CommonJS', () => {
  test('changes nothing else about the file', async () => {
    const dir = folder({
      ...CJS,
      'node_modules/old/index.js': "for (const name of ['unlexed']) exports[name] = 'named';",
      'data.json': '{ "n": 1 }',
      'db.ts': "export let state = 'closed'; export default { open() { state = 'open'; } };",
      'clock.ts': `import db, { state } from './db'; import { unlexed } from 'old'; import data from './data.json';
        ${LATER} db.open();
        ${say("state, unlexed, data.n, require('./db').default === db, typeof __dirname, `a\nb`.length")}`,
    });
    expect(await said(dir)).toBe('open named 1 true string 3');
  });

  test('in an import holds back its importers, and each file is evaluated once, in a cycle too', async () => {
    const note = (name) => `(globalThis.order ??= []).push('${name}');`;
    const dir = folder({
      ...CJS,
      'env.ts': note('env'),
      'db.ts': `${LATER} ${note('db')} export default 'db'; export const pool = 'pool';`,
      'a.ts': `import { b } from './b'; import db from './db'; ${note('a')} export const a = () => db + b;`,
      'b.ts': `import { a } from './a'; ${note('b')} export const b = 'b'; export const viaB = () => a();`,
      'all.ts': "export * from './a'; export * from './b'; export { pool as renamed } from './db';",
      'clock.ts': `import './env'; import { viaB, renamed } from './all';
        const early = renamed;
        ${say('order.join(), viaB(), early')}`,
    });
    expect(await said(dir)).toBe('env,b,db,a dbb pool');
  });

  test('works in a file that an action imports later', async () => {
    const dir = folder({
      ...CJS,
      'db.ts': `${LATER} export const db = 'db';`,
      'jobs.ts': "export * from './db'; export default 'jobs';",
      'clock.ts': say("(await import('./jobs')).default, (await import('./jobs')).db"),
    });
    expect(await said(dir)).toBe('jobs db');
  });

  const AWAITS = `type Gone = 1;\n${LATER}\n`;
  test.each([
    ['a throw', { 'a.ts': `${AWAITS}(null as any).a;` }, /^a\.ts:3: TypeError: Cannot read/],
    ['a syntax error', { 'a.ts': `${AWAITS}const = 1;` }, /^a\.ts:3: SyntaxError: /],
    [
      'a missing file',
      { 'a.ts': `${AWAITS}import './gone';` },
      /^a\.ts:3: Error: Cannot find module '.\/gone'$/,
    ],
    ['a bad period', { 'a.ts': `${AWAITS}every('soon', () => {});` }, /^a\.ts:3: .*"soon"/],
    ['a require of it', { 'a.ts': "require('./b');", 'b.ts': AWAITS }, /^b\.ts:2: require\(\) cannot wait/],
    [
      'an await that never settles',
      { 'a.ts': 'await new Promise(() => {});' },
      /^clock\.ts: .*never settled/,
    ],
  ])('%s is refused in one line', async (_, files, message) => {
    const text = await refusal({ ...CJS, 'clock.ts': "import './a';", ...files });
    expect(text).toMatch(message);
    expect(text).not.toContain('\n');
  });
});

test("an ES module gets the default export of the project's CommonJS, and shares one copy of it", async () => {
  const dir = folder({
    ...CJS,
    'db.ts': 'export default { is: "db" };',
    'named.ts': "import db from './db'; export const same = db;",
    'plain.ts': 'module.exports = { is: "plain" };',
    'old.cts': "export const viaCts = require('./db.ts').default;",
    'clock.mts': `import db from './db'; import named, { same } from './named'; import plain from './plain';
      import old from './old.cjs';
      ${say('db.is, same === db, named.same === db, plain.is, old.viaCts.is')}`,
  });
  expect(await said(dir, 'clock.mts')).toBe('db true true plain db');
});

describe.each(FORMATS)('as %s', (_, project) => {
  test('packages that offer only import load at any depth, with await and import.meta', async () => {
    const dir = folder({
      ...project,
      ...importOnly('outer', "import inner from 'inner'; export const outer = inner;"),
      ...importOnly('inner', `import where from 'resolves'; ${LATER} export default where;`),
      ...importOnly('resolves', "export default import.meta.resolve('outer').split('/').at(-2);"),
      ...importOnly('lazy', "export default 'lazy';"),
      'jobs.ts': "export { outer } from 'outer';",
      'later.ts': "export { default } from 'lazy';",
      'clock.ts': `import { outer } from './jobs';\n${say("outer, (await import('./later')).default")}`,
    });
    expect(await said(dir)).toBe('outer lazy');
  });

  test.each([
    ['installed', { 'node_modules/server-only/index.js': "throw new Error('Client Component');" }],
    ['not installed', {}],
  ])('server-only is passed over when %s', async (_, files) => {
    const dir = folder({
      ...project,
      ...files,
      'db.ts': "import 'server-only'; export const db = 'db';",
      'clock.ts': `import 'server-only'; import { db } from './db';\n${say('db')}`,
    });
    expect(await said(dir)).toBe('db');
  });

  test('JSX that tsconfig leaves to a framework needs no import of React', async () => {
    const dir = folder({
      ...project,
      'tsconfig.json': '{ "compilerOptions": { "jsx": "preserve" } }',
      'node_modules/react/jsx-runtime.js': 'exports.jsx = (tag) => tag;',
      'mail.tsx': 'export const mail = <p />;',
      'clock.ts': `import { mail } from './mail';\n${say('mail')}`,
    });
    expect(await said(dir)).toBe('p');
  });

  test.each([
    ['a throw in imported CommonJS', { 'a.cjs': '\nnull.a;' }, /^a\.cjs:2: TypeError[^\n]*$/],
    ['a stray error', { 'a.cjs': '\nsetTimeout(() => null.a);' }, /^a\.cjs:2: TypeError[^\n]*$/],
  ])('%s while loading is refused in one line', async (_, files, message) => {
    const source = "import './a.cjs'; await new Promise((resolve) => setTimeout(resolve, 60_000));";
    expect(await refusal({ ...project, ...files, 'clock.ts': source })).toMatch(message);
  });

  test('a tsconfig may have a byte-order mark or be empty, as for tsc', async () => {
    const dir = folder({
      ...project,
      'tsconfig.json':
        '\uFEFF{ "compilerOptions": { "useDefineForClassFields": false, "paths": { "@/*": ["./lib/*"] } } }',
      'lib/a.ts': 'export class A { a; }',
      'clock.ts': `import { A } from '@/a';\n${say('Object.keys(new A()).length')}`,
      'empty/tsconfig.json': '',
      'empty/clock.ts': say('1'),
    });
    expect([await said(dir), await said(dir, 'empty/clock.ts')]).toEqual(['0', '1']);
  });

  test('a byte-order mark in package.json is refused at load, and only where tsx is needed', async () => {
    const marked = { 'package.json': `\uFEFF${project['package.json']}`, 'b.ts': "export default 'b';" };
    expect(await said(folder({ ...marked, 'clock.ts': say('1') }))).toBe('1');
    expect(await refusal({ ...marked, 'clock.ts': say("await import('./b')") })).toMatch(
      /byte-order mark in \S+package\.json\. Save it/,
    );
  });

  const DECORATED = {
    ...project,
    'base.json': '{ "compilerOptions": { "experimentalDecorators": true, "emitDecoratorMetadata": true } }',
    'tsconfig.json': '{ "extends": "./base.json", "include": ["src"] }',
    'mark.ts': `export const seen: string[] = [];
      Reflect.metadata = (key, type) => (_, member = 'new') => void seen.push(member + ':' + [type].flat().map((t) => t.name));
      export const Mark = () => () => {};`,
  };

  test('decorators get the types that tsc would give them', async () => {
    const dir = folder({
      ...DECORATED,
      'kinds.ts': `export interface Shape {} export enum Word { a = 'a' } export enum Rank { a, b }
        export default class Mailer {}`,
      'photo.ts': `import { Mark } from './mark'; import { User } from './user';
        export class Photo { @Mark() owner: User; }`,
      'user.ts': `import { Request } from 'types-alone'; import Mailer, { Shape, Word, Rank as R } from './kinds';
        import { Mark } from './mark'; import { Photo } from './photo';
        @Mark() export class User {
          @Mark() name: string | null; @Mark() word: Word; @Mark() rank: R; @Mark() photo: Photo; @Mark() at: Date;
          copy = this.mailer;
          constructor(private mailer: Mailer, @Mark() shape: Shape, request: Request) {}
        }`,
      'clock.ts': `import { User } from './user'; import { seen } from './mark';
        ${say("...seen, JSON.stringify(Object.entries(new User('m')))")}`,
    });
    expect(await said(dir)).toBe(
      'owner:Object name:String word:String rank:Number photo:Photo at:Date new:Mailer,Object,Object [["mailer","m"],["copy","m"]]',
    );
  });

  test('so do those whose type is an alias in the same file', async () => {
    const dir = folder({
      ...DECORATED,
      'user.ts': `import { Mark } from './mark';
        export type Role =
          | 'admin'
          | 'guest'
        type Id = string;
        type Key = Id; type Unused = 1;
        type Ids = Id[];
        type Shape = { a: string; b: number };
        const SIZES = [1, 2] as const;
        type Size = (typeof SIZES)[number];
        export { Id };
        export class User { @Mark() role: Role; @Mark() id: Id; @Mark() key: Key; @Mark() ids: Ids; @Mark() shape: Shape; @Mark() size: Size; }`,
      'clock.ts': `import './user'; import { seen } from './mark'; ${say('...seen')}`,
    });
    expect(await said(dir)).toBe('role:String id:String key:String ids:Array shape:Object size:Number');
  });

  test.each([
    ['a throw', '(null as any).a;', /^a\.ts:6: TypeError/],
    ['a syntax error', 'const é = 1, = 1;', /^a\.ts:6: SyntaxError/],
  ])('%s in a file with decorators has its line', async (_, line, message) => {
    const source = `import { Mark } from './mark';\ninterface Gone {\n}\n\n@Mark() class A {}\n${line}`;
    expect(await refusal({ ...DECORATED, 'a.ts': source, 'clock.ts': "import './a';" })).toMatch(message);
  });

  test('a script loads as the clock file does, and is still the main module', async () => {
    const isMain = project === ESM ? 'import.meta.url.endsWith(process.argv[1])' : 'require.main === module';
    const dir = folder({
      ...DECORATED,
      ...importOnly('modern', "export default 'modern';"),
      'work.ts': `import 'server-only'; import { connect } from 'clockwork'; import modern from 'modern';
        import { Mark, seen } from './mark';
        class A { @Mark() n: number; }
        ${LATER} console.log('said', modern, ...seen, typeof connect, ${isMain});`,
      'clock.ts': "every('1h', 'job', script('./work.ts'));",
    });
    expect((await clockwork(dir, ['once']).ended).output).toContain('said modern n:Number function true');
  });
});

describe('the cache of compiled files', () => {
  test('follows an edit to the file, or to the base of its tsconfig', async () => {
    const source = (word) => `class A { a; }\n${say(`'${word}', Object.keys(new A()).length`)}`;
    const base = (on) => `{ "compilerOptions": { "useDefineForClassFields": ${on} } }`;
    const dir = folder({
      'clock.ts': source('one'),
      'tsconfig.json': '{ "extends": "./base.json" }',
      'base.json': base(true),
    });
    expect(await said(dir)).toBe('one 1');
    writeFileSync(join(dir, 'clock.ts'), source('two'));
    expect(await said(dir)).toBe('two 1');
    writeFileSync(join(dir, 'base.json'), base(false));
    expect(await said(dir)).toBe('two 0');
  });

  test.each([
    [0o700, 1],
    [0o777, 0],
  ])('is used only in a private folder (mode %i)', async (mode, entries) => {
    const dir = folder({ 'clock.ts': say('1') });
    const cache = join(dir, `clockwork-cache-${process.geteuid()}`);
    mkdirSync(cache);
    chmodSync(cache, mode);
    expect(await said(dir, 'clock.ts', { env: { TMPDIR: dir } })).toBe('1');
    expect(readdirSync(cache)).toHaveLength(entries);
  });
});
