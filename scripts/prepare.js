// npm runs this in a clone: after `npm ci`, before packing, and when installing from a git URL.
import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, realpathSync, unlinkSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const ROOT = realpathSync(fileURLToPath(new URL('..', import.meta.url)));
const { env } = process;

/**
 * `npm install -g <git URL>` prepares a temporary clone with a second install, which inherits `-g` and so
 * puts a link to that clone where the package belongs. All that npm then unpacks there would go with the
 * clone. `bundleDependencies` in package.json is the other half of the cure: npm unpacks a package that has
 * a bundle before its dependencies, and not at the same time.
 */
function removeLinkToClone() {
  const lib = process.platform === 'win32' ? '' : 'lib';
  const installed = join(env.npm_config_global_prefix, lib, 'node_modules', env.npm_package_name);
  if (!existsSync(installed) || realpathSync(installed) !== ROOT) return;
  unlinkSync(installed);
  mkdirSync(installed);
}

function installCompiler() {
  const flags = ['--global=false', '--location=project', '--include=dev', '--ignore-scripts', '--no-audit'];
  execFileSync(process.execPath, [env.npm_execpath, 'install', ...flags], { cwd: ROOT, stdio: 'inherit' });
}

// npm sets this variable only while it prepares a git dependency, so `npm link` keeps its link.
if (env._PACOTE_NO_PREPARE_ && env.npm_config_global_prefix) removeLinkToClone();
// A global install, or one with --omit=dev, gets here without it.
if (!existsSync(join(ROOT, 'node_modules/typescript'))) installCompiler();
await import('./build.js');
