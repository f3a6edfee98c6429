// A program that was written against a release's types still compiles.
import { execFileSync } from 'node:child_process';
import { appendFileSync, cpSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { ROOT } from '../support/process.js';
import { expectTypesToFit } from '../support/project/tsc.js';
import { RELEASES, released } from '../support/release.js';
import { project } from '../support/surface.js';

const ENTRIES = ['', '/queues', '/testing'];
/** What a program gets must still have all that it had. Any other type is given, and must still be taken. */
const GOT = `Alert BackfillResult DueRun Event EventStatus FinishedRun HistoryEntry Outcome ProcessStatus
  QueueMessage Run Status TestClock`.match(/\w+/g);

const PRELUDE = `declare function fits<Given extends Wanted, Wanted>(): void;
  type Fields<T> = T extends unknown ? keyof T : never;
  // Checked by calls, since a wider setting or a new hook changes these signatures and breaks no caller.
  type Members<T> = Omit<T, 'configure' | 'connect' | 'on'>;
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

/** TypeScript takes two packages of the same name and version for one, and would compare a release with itself. */
function typesOf(version) {
  const manifest = JSON.parse(readFileSync(join(released(version), 'package.json'), 'utf8'));
  const dir = project({}, { 'package.json': JSON.stringify({ ...manifest, name: 'before' }) });
  cpSync(join(released(version), 'dist'), join(dir, 'dist'), { recursive: true });
  appendFileSync(join(dir, 'dist/index.d.ts'), 'export type OnlyBefore = true;');
  return dir;
}

function exportedTypes(version, entry) {
  const text = readFileSync(join(released(version), `dist${entry || '/index'}.d.ts`), 'utf8');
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

/** A release's examples, and the TypeScript in its docs, by file name. */
function programsOf(version) {
  const git = (...args) => execFileSync('git', args, { cwd: ROOT, encoding: 'utf8' });
  const read = (path) => git('show', `${RELEASES[version]}:${path}`);
  return git('ls-tree', '-r', '--name-only', RELEASES[version])
    .split('\n')
    .flatMap((path) => {
      if (/^examples\/(?!projects).*\.ts$/.test(path)) return [[path, read(path)]];
      if (!/^(README|docs\/.*)\.md$/.test(path)) return [];
      const blocks = read(path).matchAll(/^```ts\n(.*?)^```/gms);
      return Array.from(blocks, ([, code], index) => [`${path.slice(0, -3)}-${index + 1}.ts`, code]);
    });
}

describe.each(Object.keys(RELEASES))('of %s', (version) => {
  test('every exported type still fits', async () => {
    const checks = ENTRIES.flatMap((entry) => {
      const [before, now] = [`import('before${entry}')`, `import('now${entry}')`];
      return [
        `fits<Public<typeof ${now}>, Public<typeof ${before}>>();`,
        ...exportedTypes(version, entry).flatMap((name) =>
          checksOf(name, `${before}.${name}`, `${now}.${name}`),
        ),
      ];
    });
    expect(checks.length).toBeGreaterThan(60);
    await expectToCompile(
      { before: typesOf(version), now: ROOT },
      { 'checks.ts': PRELUDE + checks.join('\n') },
    );
  });

  test('the examples and the docs still compile', async () => {
    const programs = programsOf(version);
    expect(programs.length).toBeGreaterThan(15);
    await expectToCompile({ clockwork: ROOT }, Object.fromEntries(programs));
  });
});
