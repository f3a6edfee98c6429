// Builds elsewhere and moves into dist/ only what changed, so that nothing running from it meets half a file.
import { execFileSync, spawnSync } from 'node:child_process';
import {
  cpSync,
  existsSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { joinModules } from './join.js';
import { buildPortable } from './portable.js';

const ROOT = fileURLToPath(new URL('..', import.meta.url));
const DIST = join(ROOT, 'dist');
const TSC = join(ROOT, 'node_modules/typescript/bin/tsc');

function entries(folder) {
  return existsSync(folder) ? readdirSync(folder, { recursive: true }) : [];
}

function copy(pattern, from, to) {
  for (const name of entries(from)) if (pattern.test(name)) cpSync(join(from, name), join(to, name));
}

/** Keeps only the declarations that a public entry leads to. */
function dropPrivateTypes(built) {
  const kept = new Set(readdirSync(built).filter((name) => name.endsWith('.d.ts')));
  for (const name of kept) {
    for (const [, path] of readFileSync(join(built, name), 'utf8').matchAll(/['"](\.\.?\/[^'"]+)\.js['"]/g))
      kept.add(join(name, '..', `${path}.d.ts`));
  }
  for (const name of entries(built)) if (name.endsWith('.d.ts') && !kept.has(name)) rmSync(join(built, name));
}

function replaceDist(built) {
  const names = new Set(entries(built));
  for (const name of names) {
    const [from, to] = [join(built, name), join(DIST, name)];
    if (statSync(from).isDirectory()) continue;
    if (existsSync(to) && readFileSync(to).equals(readFileSync(from))) continue;
    // Copied first, because a rename cannot cross file systems.
    cpSync(from, `${to}.${process.pid}`);
    renameSync(`${to}.${process.pid}`, to);
  }
  for (const name of entries(DIST)) {
    if (!names.has(name)) rmSync(join(DIST, name), { recursive: true, force: true });
  }
}

const built = mkdtempSync(join(tmpdir(), 'clockwork-build-'));
try {
  const { status } = spawnSync(process.execPath, [TSC, '--outDir', built], { cwd: ROOT, stdio: 'inherit' });
  process.exitCode = status ?? 1;
  if (existsSync(join(built, 'index.js'))) {
    // Outside the package, Node would not take the build for ES modules.
    writeFileSync(join(built, 'package.json'), '{ "type": "module" }');
    // The page has the browser's types, and "npm run lint" checks it. This only takes the types out.
    execFileSync(
      process.execPath,
      [TSC, '-p', 'src/web/page', '--noCheck', '--noResolve', '--outDir', built],
      { cwd: ROOT, stdio: 'inherit' },
    );
    copy(/\.(html|css)$/, join(ROOT, 'src/web/page'), join(built, 'web/page'));
    await buildPortable(built);
    rmSync(join(built, 'package.json'));
    dropPrivateTypes(built);
    await joinModules(built);
    // With `"module": "node16"`, TypeScript lets CommonJS import only declarations that are CommonJS too.
    copy(/\.d\.ts$/, built, join(built, 'commonjs-types'));
    writeFileSync(join(built, 'commonjs-types/package.json'), '{ "type": "commonjs" }\n');
    replaceDist(built);
  }
} finally {
  rmSync(built, { recursive: true, force: true });
}
