import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { launch, ROOT } from '../process.js';

const compilerOptions = {
  strict: true,
  module: 'nodenext',
  target: 'es2023',
  types: ['node'],
  noEmit: true,
  skipLibCheck: true,
};

/** Checks the types of all the TypeScript in a folder, as a user's strict project would. */
export async function expectTypesToFit(cwd, more = {}) {
  writeFileSync(
    join(cwd, 'tsconfig.json'),
    JSON.stringify({ compilerOptions: { ...compilerOptions, ...more } }),
  );
  const { status, output } = await launch(join(ROOT, 'node_modules/.bin/tsc'), [], { cwd }).ended;
  expect([status, output]).toEqual([0, '']);
}
