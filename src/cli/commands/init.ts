import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join, relative, resolve, sep } from 'node:path';
import { declaredFormat, isCrontab, manifestAbove } from '../../load/project.js';
import { messageOf, UsageError } from '../../util/errors.js';
import { quote } from '../../util/text.js';
import { defaultFile } from '../operands.js';
import { print } from '../print.js';

const EVENTS = `every('10 seconds', 'hello', () => console.log('Hello from the clock'));

every('1 day', 'reminders.send', { at: '01:30' }, async () => {
  // Import your own code, and call it here.
});
`;

export async function init(file: string | undefined): Promise<number> {
  const manifest = manifestAbove(process.cwd());
  const root = manifest ? dirname(manifest.path) : process.cwd();
  // Beside src/, a TypeScript file would change the layout of what tsc builds.
  const inSource = existsSync(join(root, 'src')) && existsSync(join(root, 'tsconfig.json'));
  const path = resolve(file ?? defaultFile() ?? join(root, inSource ? 'src/clock.ts' : 'clock.ts'));
  const shown = relative('.', path);
  if (!existsSync(path) && isCrontab(path)) {
    throw new UsageError(`${quote(shown)} is not the name of a clock file. End it in .ts or .js.`);
  }
  try {
    print(writeClockFile(path) ? `Wrote ${shown}.` : `${shown} is there already, and was left as it is.`);
    const isUsual = resolve(defaultFile() ?? '') === path;
    const command = (from: string) => (isUsual ? 'clockwork' : `clockwork ${word(relative(from, path))}`);
    const added = manifest && addScript(manifest.path, manifest.fields, command(root));
    if (manifest) {
      const name = relative('.', manifest.path);
      print(added ? `Added the script "clock" to ${name}.` : `${name} has a script "clock" already.`);
    }
    print(`Start the clock with: ${added ? 'npm run clock' : `npx ${command('.')}`}`);
  } catch (error) {
    throw new UsageError(`Cannot write here: ${messageOf(error)}`);
  }
  return 0;
}

function writeClockFile(path: string): boolean {
  if (existsSync(path)) return false;
  const requires = /js$/i.test(path) && declaredFormat(path) !== 'esm';
  const head = requires ? "const { every } = require('clockwork');" : "import { every } from 'clockwork';";
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, `${head}\n\n${EVENTS}`, { flag: 'wx' });
  return true;
}

/** Keeps the file's indentation and line endings, as npm does. */
function addScript(path: string, fields: Record<string, unknown>, clock: string): boolean {
  const scripts = { ...(fields.scripts as object | undefined) };
  if ('clock' in scripts) return false;
  const before = readFileSync(path, 'utf8');
  const indent = /^[ \t]+(?=")/m.exec(before)?.[0] ?? '  ';
  const after = `${JSON.stringify({ ...fields, scripts: { ...scripts, clock } }, null, indent)}\n`;
  writeFileSync(path, before.includes('\r\n') ? after.replaceAll('\n', '\r\n') : after);
  return true;
}

/** A path as one word of a shell command. */
function word(path: string): string {
  const slashed = path.replaceAll(sep, '/');
  return /^[\w./-]+$/.test(slashed) ? slashed : `"${slashed.replace(/["$`\\]/g, '\\$&')}"`;
}
