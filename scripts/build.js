// Builds dist/ in place, so that a clock or a test that is running from it never finds it gone.
import { spawnSync } from 'node:child_process';
import { cpSync, existsSync, mkdirSync, readdirSync, rmSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

const ROOT = fileURLToPath(new URL('..', import.meta.url));
const SRC = join(ROOT, 'src');
const DIST = join(ROOT, 'dist');
const PAGE = join('watch', 'page');

function filesIn(folder) {
  return existsSync(folder) ? readdirSync(folder, { recursive: true }) : [];
}

function copyPage() {
  for (const name of filesIn(join(SRC, PAGE)).filter((name) => /\.(html|css|js)$/.test(name))) {
    mkdirSync(dirname(join(DIST, PAGE, name)), { recursive: true });
    cpSync(join(SRC, PAGE, name), join(DIST, PAGE, name));
  }
}

/** Removes what was built from a source that has since been moved or deleted. */
function removeStale() {
  for (const name of filesIn(DIST)) {
    const source = name.replace(/\.(?:d\.(c?)ts|(c?)js)$/, '.$1$2ts');
    if (existsSync(join(SRC, name)) || existsSync(join(SRC, source))) continue;
    rmSync(join(DIST, name), { recursive: true, force: true });
  }
}

const tsc = join(ROOT, 'node_modules/typescript/bin/tsc');
const { status } = spawnSync(process.execPath, [tsc], { cwd: ROOT, stdio: 'inherit' });
copyPage();
removeStale();
process.exitCode = status ?? 1;
