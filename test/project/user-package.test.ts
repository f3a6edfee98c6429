import { expect, test } from 'vitest';
import { UsageError } from '../../src/util/errors.js';
import { findUserPackage } from '../../src/util/user-package.js';
import { folder } from '../support/process.js';

const project = (version, type = 'commonjs') =>
  folder({
    'node_modules/widget/package.json': `\uFEFF${JSON.stringify({ name: 'widget', version, type, exports: './dist/main.js' })}`,
    'node_modules/widget/dist/package.json': JSON.stringify({ type }),
    'node_modules/widget/dist/main.js':
      type === 'module' ? 'export const answer = 42;' : 'exports.answer = 42;',
  });

test.for(['commonjs', 'module'])('a package of type %s is found, and loaded when asked', (type) => {
  const found = findUserPackage('widget', { by: 'w()', majors: [2, 3], folder: project('3.1.0', type) });
  expect([found.major, found.load().answer]).toEqual([3, 42]);
});

test.for(['1.9.9', '4.0.0-beta.1'])('version %s is refused, with the line to run', (version) => {
  const find = () => findUserPackage('widget', { by: 'w()', majors: [2, 3], folder: project(version) });
  expect(find).toThrow(UsageError);
  expect(find).toThrow(
    `w() works with widget 2 to 3, and this project has ${version}. In your project, run: npm install widget@3`,
  );
});

test('a missing package is refused, with the line to run', () => {
  expect(() => findUserPackage('widget', { by: 'w()', install: 'widget gadget' })).toThrow(
    'w() needs the widget package. In your project, run: npm install widget gadget',
  );
});
