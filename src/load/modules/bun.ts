// Bun compiles TypeScript and mixes module formats itself. It only needs our specifiers to be resolved.
import { createRequire } from 'node:module';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { commonjs } from './commonjs.js';
import { DIST, forgetUserModules, nativeImport, runningCopy } from './running-copy.js';

interface Builder {
  module(specifier: string, load: () => { exports: object; loader: 'object' }): void;
}

const SPECIFIERS = ['clockwork', 'clockwork/globals', 'clockwork/queues', 'clockwork/testing', 'server-only'];
const loadedBefore = new Set(Object.keys(commonjs._cache));

export function installInBun(): void {
  const setup = (builder: Builder): void => {
    for (const specifier of SPECIFIERS) {
      const path = fileURLToPath(runningCopy(specifier, new URL('index.js', DIST).href) as string);
      builder.module(specifier, () => ({ exports: { ...createRequire(DIST)(path) }, loader: 'object' }));
    }
  };
  Reflect.get(globalThis, 'Bun').plugin({ name: 'clockwork', setup });
}

export async function importInBun(path: string, fresh: boolean): Promise<void> {
  installInBun();
  if (fresh) forgetUserModules(path, loadedBefore);
  await nativeImport(pathToFileURL(path).href);
}
