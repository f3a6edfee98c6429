// Preloaded into the process of a `script()`, so that its file loads as a clock file does.
import { existsSync, realpathSync } from 'node:fs';
import { join } from 'node:path';
import { DIST } from './running-copy.js';

// The script's forks and workers inherit this preload, and their first argument may not be a file.
const [, script = ''] = process.argv;
if (process.versions.bun) {
  (await import('./bun.js')).installInBun();
} else {
  const { installHooks } = await import('./with-hooks.js');
  await installHooks(existsSync(script) ? realpathSync(script) : join(process.cwd(), 'script'), {
    apiUrl: new URL('index.js', DIST).href,
  });
}
