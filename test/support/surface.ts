import { mkdirSync, readdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { folder, ROOT } from './process.js';
import { buildOf } from './release.js';

/**
 * Asks each release in `least`, and the working tree, for a list. The working tree's may have more, and nothing less.
 * `least` is how long each release's list is, so that a question which finds nothing cannot pass.
 */
export async function expectKept(ask, least) {
  const versions = Object.keys(least);
  const builds = ['now', ...versions].map(buildOf);
  const [now, ...lists] = await Promise.all(builds.map(async (build) => new Set(await ask(build))));
  for (const [index, version] of versions.entries()) {
    expect(lists[index].size, `What ${version} has`).toBeGreaterThanOrEqual(least[version]);
    const lost = [...lists[index]].filter((item) => !now.has(item));
    expect(lost, `Lost since ${version}`).toEqual([]);
  }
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
