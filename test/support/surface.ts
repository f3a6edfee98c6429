// What the last release offered, as `test/fixtures/surface/` has it on record. Its README says how to record the next.
import { mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { expect } from 'vitest';
import { folder, launch, NODE, ROOT } from './process.js';

/** The lines on record under `name`. With RECORD_SURFACE, what `read` gives for that built package is recorded first. */
export async function onRecord(name, read) {
  const path = join(ROOT, `test/fixtures/surface/${name}.txt`);
  const { RECORD_SURFACE } = process.env;
  if (RECORD_SURFACE) writeFileSync(path, `${(await read(resolve(RECORD_SURFACE))).join('\n')}\n`);
  return readFileSync(path, 'utf8').trimEnd().split('\n');
}

/** Asks the working tree for a list, which may have more than the one on record, and nothing less. */
export async function expectKept(name, ask) {
  const clockworkOf = (root) => (cwd, args, options) =>
    launch(NODE, [join(root, 'bin/clockwork.js'), ...args], { cwd, ...options });
  const listOf = async (root) => [...new Set(await ask({ root, clockwork: clockworkOf(root) }))].sort();
  const released = await onRecord(name, listOf);
  expect(released.length).toBeGreaterThan(10);
  const now = new Set(await listOf(ROOT));
  expect(
    released.filter((item) => !now.has(item)),
    'Lost since the last release',
  ).toEqual([]);
}

/** A project that has `packages`, which are folders by name, beside all that this one has installed. */
export function project(packages, files) {
  const dir = folder({ 'package.json': '{ "type": "module" }', ...files });
  const installed = join(ROOT, 'node_modules');
  const neighbours = Object.fromEntries(readdirSync(installed).map((name) => [name, join(installed, name)]));
  mkdirSync(join(dir, 'node_modules'));
  for (const [name, path] of Object.entries({ ...neighbours, ...packages }))
    symlinkSync(path, join(dir, 'node_modules', name));
  return dir;
}

/** "path: type" for every field of a JSON value. */
export function fieldsOf(value, path) {
  if (Array.isArray(value)) return value.flatMap((item) => fieldsOf(item, `${path}[]`));
  if (typeof value !== 'object' || value === null)
    return [`${path}: ${value === null ? 'null' : typeof value}`];
  return Object.entries(value).flatMap(([key, item]) => fieldsOf(item, `${path}.${key}`));
}
