// The pages of the manual, their examples, and a project to try those in.
import { mkdirSync, readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { folder, ROOT } from '../process.js';

export const read = (path) => readFileSync(join(ROOT, path), 'utf8');
export const filesIn = (dir, pattern) =>
  readdirSync(join(ROOT, dir), { recursive: true })
    .filter((file) => pattern.test(file))
    .map((file) => `${dir}/${file}`);

export const PAGES = ['README.md', 'CONTRIBUTING.md', ...filesIn('docs', /\.md$/)];

export const blocksOf = (page) =>
  [...read(page).matchAll(/^```(\w*)\n(.*?)^```/gms)].map(([, language, code], index) => ({
    page,
    language,
    code,
    name: `${page.slice(0, -3).replaceAll('/', '-')}-${index + 1}`,
  }));

/** The reader's own modules, which examples import. */
export const OWN_MODULES = {
  'app.ts': 'export default new Proxy({} as any, { get: () => () => [] });',
  'db.ts': 'export default { async connect() {}, pruneSessions() {} };',
  'login.ts':
    'export const userOf = async (_: unknown): Promise<{ isAdmin: boolean } | undefined> => ({ isAdmin: true });',
};

/** A project in which clockwork and its neighbours are installed. */
export function project(files) {
  const dir = folder({ 'package.json': '{ "type": "module" }', ...files });
  mkdirSync(join(dir, 'node_modules'));
  symlinkSync(ROOT, join(dir, 'node_modules/clockwork'));
  for (const name of readdirSync(join(ROOT, 'node_modules'))) {
    if (name === '.bin' || !name.startsWith('.'))
      symlinkSync(join(ROOT, 'node_modules', name), join(dir, 'node_modules', name));
  }
  return dir;
}
