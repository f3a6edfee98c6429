// A program that was written against the last release's types still compiles.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT } from '../support/process.js';
import { publicTypes } from '../support/project/public-types.js';
import { expectTypesToFit } from '../support/project/tsc.js';
import { onRecord, project } from '../support/surface.js';

const ENTRIES = ['', '/client', '/queues', '/testing', '/web'];
/** What a program gets must still have all that it had. Any other type is given, and must still be taken. */
const GOT = `Alert BackfillResult DueRun Event EventStatus FinishedRun HistoryEntry Outcome ProcessStatus
  QueueMessage Run ScheduleStatus Schedules SimulatedClock Status StatusPage TestClock Wait`.match(/\w+/g);

const PRELUDE = `declare function fits<Given extends Wanted, Wanted>(): void;
  type Fields<T> = T extends unknown ? keyof T : never;
  // Checked by calls, since a wider setting or a new hook changes these signatures and breaks no caller.
  type Members<T> = Omit<T, 'configure' | 'connect' | 'on' | 'simulateClock'>;
  type Public<M> = {
    [K in keyof Members<M>]: M[K] extends new (...args: infer A) => infer I ? new (...args: A) => Members<I> : M[K];
  };
  declare const api: typeof import('now');
  declare const settings: import('before').Settings;
  declare const hooks: Required<import('before').Hooks>;
  for (const clock of [api, new api.Clock()]) {
    clock.configure(settings);
    clock.configure((given) => { given.tz = settings.tz; });
    clock.on('afterRun', hooks.afterRun);
    clock.on('error', (error, run) => hooks.error(error, run));
  }
  fits<Parameters<typeof import('before').connect>, Parameters<typeof api.connect>>();
  // It takes a Clock, which fits no other package's.
  type Options<M extends { simulateClock(...args: never): unknown }> = Parameters<M['simulateClock']>[1];
  fits<Options<typeof import('before/testing')>, Options<typeof import('now/testing')>>();
  // A client lists whatever was set, so each new kind of schedule or value of an option widens what it gives.
  type Listing = { schedules: { list(...args: never): Promise<unknown[]> } };
  type Listed<C extends Listing> = Awaited<ReturnType<C['schedules']['list']>>[number];
  type Loosened<C extends Listing> = Omit<C, 'schedules'> & {
    schedules: Omit<C['schedules'], 'list'> & {
      list: (...args: Parameters<C['schedules']['list']>) => Promise<{ id: string; job: string }[]>;
    };
  };
  fits<import('before').OnlyBefore, true>();
  // @ts-expect-error The two packages are told apart.
  fits<import('now').OnlyBefore, true>();
`;

const expectToCompile = (packages, files) => expectTypesToFit(project(packages, files));

/** Files by path, which are on record as one. `read` gives them for a package's folder. */
async function filesOnRecord(name, read) {
  const lines = await onRecord(name, (root) =>
    read(root).map(([path, text]) => `//// ${path}\n${text.trim()}`),
  );
  const files = lines.join('\n').matchAll(/^\/{4} (.*)\n([\s\S]*?)(?=^\/{4} |(?![\s\S]))/gm);
  return Object.fromEntries(Array.from(files, ([, path, text]) => [path, text]));
}

const filesIn = (root, folder, pattern) =>
  readdirSync(join(root, folder), { recursive: true })
    .map((name) => `${folder}/${name}`)
    .filter((path) => pattern.test(path))
    .sort()
    .map((path) => [path, readFileSync(join(root, path), 'utf8')]);

const fileOf = (entry) => `dist${entry || '/index'}.d.ts`;

/** Its examples, and the TypeScript in its docs that needs no file of the reader's. */
const programsOf = (root) => [
  ...filesIn(root, 'examples', /^examples\/(?!projects)(?!.*node_modules).*\.ts$/),
  ...[
    ['README.md', readFileSync(join(root, 'README.md'), 'utf8')],
    ...filesIn(root, 'docs', /\.md$/),
  ].flatMap(([path, text]) =>
    Array.from(text.matchAll(/^```ts\n((?:(?!'\.\/\w+\.js').)*?)^```/gms), ([, code], index) => [
      `${path.slice(0, -3)}-${index + 1}.ts`,
      code,
    ]),
  ),
];

function exportedTypes(text) {
  const listed = [...text.matchAll(/^export (type )?\{(.+?)\}/gm)]
    .flatMap(([, all, names]) => names.split(',').map((name) => `${all ?? ''}${name.trim()}`))
    .flatMap((name) => /^type (\w+)/.exec(name)?.[1] ?? []);
  return [...listed, ...Array.from(text.matchAll(/^export interface (\w+)/gm), ([, name]) => name)];
}

function checksOf(name, before, now) {
  // An optional field that has gone makes no difference to whether one type fits another.
  const fields = `fits<Fields<${before}>, Fields<${now}>>();`;
  if (name === 'Client') {
    return [
      `fits<Awaited<ReturnType<typeof api.connect>>, Loosened<${before}>>();`,
      `fits<${now}, Loosened<${before}>>();`,
      `fits<Fields<Listed<${before}>>, Fields<Listed<${now}>>>();`,
    ];
  }
  if (GOT.includes(name)) return [fields, `fits<${now}, ${before}>();`];
  return [fields, `fits<${before}, ${name === 'Hooks' ? `Pick<${now}, keyof ${before}>` : now}>();`];
}

test('every exported type still fits', async () => {
  const types = await filesOnRecord('types', (root) => publicTypes(root, ENTRIES.map(fileOf)));
  const checks = ENTRIES.flatMap((entry) => {
    const [before, now] = [`import('before${entry}')`, `import('now${entry}')`];
    return [
      `fits<Public<typeof ${now}>, Public<typeof ${before}>>();`,
      ...exportedTypes(types[fileOf(entry)]).flatMap((name) =>
        checksOf(name, `${before}.${name}`, `${now}.${name}`),
      ),
    ];
  });
  expect(checks.length).toBeGreaterThan(100);
  const exports = Object.fromEntries(ENTRIES.map((entry) => [`.${entry}`, { types: `./${fileOf(entry)}` }]));
  const before = project(
    {},
    {
      ...types,
      [fileOf('')]: `${types[fileOf('')]}\nexport type OnlyBefore = true;`,
      'package.json': JSON.stringify({ name: 'before', type: 'module', exports }),
    },
  );
  // A name that is missing from the record would be `any`, which everything fits.
  await expectTypesToFit(before, { skipLibCheck: false });
  await expectToCompile({ before, now: ROOT }, { 'checks.ts': PRELUDE + checks.join('\n') });
});

test('the examples and the docs still compile', async () => {
  const programs = await filesOnRecord('programs', programsOf);
  expect(Object.keys(programs).length).toBeGreaterThan(15);
  await expectToCompile({ clockwork: ROOT }, programs);
});
