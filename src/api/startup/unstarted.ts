// `node clock.ts` declares events and then does nothing, which looks like a clock that is broken.
import { readFileSync, realpathSync } from 'node:fs';
import { basename, relative } from 'node:path';
import { userFrames } from '../../util/stack.js';

/** How long a script that holds a connection open gets to start its clock. */
const PATIENCE = 3000;

let state: 'empty' | 'declared' | 'used' = 'empty';

/** An event was declared on the module's clock, with no program hosting it. */
export function noteDeclared(): void {
  if (state !== 'empty') return;
  state = 'declared';
  const script = clockScript();
  if (!script) return;
  const advise = (): void => {
    if (state === 'declared') {
      console.error(
        `${script} declares events, but nothing starts them. Start it with "npx clockwork ${script}", or import run from 'clockwork' and call run() at its end.`,
      );
    }
    state = 'used';
  };
  process.once('beforeExit', advise);
  if (!/\b(run|tick)\(/.test(readFileSync(script, 'utf8'))) setTimeout(advise, PATIENCE).unref();
}

/** The module's clock was run, ticked or cleared. */
export function noteUsed(): void {
  state = 'used';
}

/** The entry script, if it is the clock file itself and not a test or an application that imports one. */
function clockScript(): string | undefined {
  try {
    const script = relative('.', realpathSync(process.argv[1] ?? ''));
    const declares = userFrames(new Error().stack)[0]?.file === script;
    return declares || /^clock\.[cm]?[jt]s$/.test(basename(script)) ? script : undefined;
  } catch {
    return undefined;
  }
}
