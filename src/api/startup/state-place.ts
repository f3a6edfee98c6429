// Where a clock keeps its state, and whether it will still be there after the next deploy.
import { existsSync, readFileSync, realpathSync, statfsSync } from 'node:fs';
import { basename, dirname, join, relative, resolve, sep } from 'node:path';
import type { Declarations } from '../../define/declarations.js';
import { defaultStore } from '../../store/open.js';
import { storeKind } from '../../store/place.js';
import { decode } from '../../util/decode.js';
import { UsageError } from '../../util/errors.js';

const BUILD_FOLDER = /^(dist|build|out)$/i;
/** The file systems of a container's own layer, by the numbers that statfs gives: overlay and aufs. */
const LAYERS = [0x794c7630, 0x61756673];
/** The environment variables that identify a platform that wipes its disks. */
const PLATFORMS = {
  DYNO: 'Heroku',
  K_SERVICE: 'Cloud Run',
  CLOUD_RUN_JOB: 'Cloud Run',
  CLOUD_RUN_WORKER_POOL: 'Cloud Run',
  VERCEL: 'Vercel',
  AWS_LAMBDA_FUNCTION_NAME: 'Lambda',
};
const RELEASE_FOLDER = /[/\\](releases[/\\]v?\d|releases?[/\\][^/\\]*\d{4}-?\d\d-?\d\d)/;
const FIX = 'Set CLOCKWORK_STORE to a postgres:// URL';

/** A hosted clock file defaults to a store on disk. Any other clock defaults to memory, for `tick(time)`. */
export function storePlace(declarations: Declarations): string {
  const { config, folder, surroundings } = declarations;
  if (declarations.hasUndefinedStore) {
    throw new UsageError(
      'store is undefined. Set the variable that it comes from, or write a path, a postgres:// URL or "memory" in its place.',
      { field: 'store' },
    );
  }
  const { store = surroundings.folder === undefined ? 'memory' : ownStore(declarations) } = config;
  return storeKind(store) === 'sqlite' ? resolve(folder, store) : store;
}

/** The default store. A build deletes its folder, so a built file's new store goes at the project's root. */
export function ownStore({ folder, config }: Declarations): string {
  const beside = defaultStore(folder, config.name);
  return existsSync(beside) ? beside : defaultStore(rootAboveBuild(folder) ?? folder, config.name);
}

/** Refuses a default store that is sure to be lost. */
export function checkLasting({ config, folder }: Declarations, place: string): void {
  if (config.store !== undefined || storeKind(place) !== 'sqlite') return;
  const refuse = (why: string, fix: string) => {
    throw new UsageError(willNotLast(place, why, fix), { code: 'STORE_REFUSED' });
  };
  const [, platform] = Object.entries(PLATFORMS).find(([variable]) => process.env[variable]) ?? [];
  // Vercel's tools set its variables on a laptop too.
  if (platform && process.env.VERCEL_ENV !== 'development')
    refuse(`${platform} wipes its disk`, `${FIX}, or to "memory" to remember nothing`);
  // The clock's folder may be a link into a release, and the store's folder may be a link out of it.
  if (RELEASE_FOLDER.test(realpathSync(existsSync(dirname(place)) ? dirname(place) : folder)))
    refuse('the next release gets a folder of its own', `${FIX}, or to a file that all releases share`);
  const root = rootAboveBuild(folder);
  if (root !== undefined && place !== defaultStore(root, config.name))
    refuse('a clean build deletes that folder', `Stop the clock, and move ${dirname(place)} to ${root}`);
}

/** Warns of a store in a container's own layer. It is not refused, since people try the clock there. */
export function warningOnContainer(declarations: Declarations): string | undefined {
  const place = storePlace(declarations);
  if (declarations.config.store !== undefined || storeKind(place) !== 'sqlite') return undefined;
  return LAYERS.includes(statfsSync(dirname(place)).type)
    ? willNotLast(place, "it is in the container's own layer", `${FIX}, or to a file on a volume`)
    : undefined;
}

function willNotLast(place: string, why: string, fix: string): string {
  return `The state in ${place} will not last: ${why}. Runs would then be repeated or missed. ${fix}.`;
}

/** The root of the project, if `folder` is one that its build writes. */
function rootAboveBuild(folder: string): string | undefined {
  const upwards = [folder];
  for (let at = folder; dirname(at) !== at; at = dirname(at)) upwards.push(dirname(at));
  const hasManifest = (at: string) => existsSync(join(at, 'package.json'));
  const isBuild = (at: string) => BUILD_FOLDER.test(basename(at));
  // A build may write a package.json of its own.
  const root = upwards.find((at) => hasManifest(at) && !(isBuild(at) && hasManifest(dirname(at))));
  if (root === undefined) return isBuild(folder) ? dirname(folder) : undefined;
  if (root === folder) return undefined;
  const out = outDir(root, join(root, 'tsconfig.json'));
  const isBuilt =
    relative(root, folder).split(sep).some(isBuild) || (out !== root && upwards.includes(out ?? ''));
  return isBuilt ? root : undefined;
}

/** Finds `outDir` by regex, since a tsconfig may have comments and a parser would slow the start. */
function outDir(root: string, tsconfig: string, depth = 0): string | undefined {
  if (depth > 5 || !existsSync(tsconfig)) return undefined;
  const text = decode(readFileSync(tsconfig)).replace(/^\s*(\/\/|\/\*).*/gm, '');
  const [, out] = /"outDir"\s*:\s*"([^"]+)"/.exec(text) ?? [];
  if (out !== undefined) return resolve(dirname(tsconfig), out.replace(/^\$\{configDir\}/, root));
  const [, base] = /"extends"\s*:\s*"(\.[^"]+?)(?:\.json)?"/.exec(text) ?? [];
  return base === undefined ? undefined : outDir(root, resolve(dirname(tsconfig), `${base}.json`), depth + 1);
}
