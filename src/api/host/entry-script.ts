import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { createLog } from '../../logs/logs.js';
import { ambient, type Host } from '../ambient.js';
import { complain, exit } from './exit.js';
import { readFlags } from './flags.js';
import { host } from './host.js';

/** Implements `run()`: hosts Node's entry script as the binary hosts a clock file. */
export async function hostEntryScript(): Promise<Host> {
  // pm2 starts a wrapper of its own, and under `node -e` there is no script.
  const script = process.env.pm_exec_path ?? process.argv[1];
  const { declarations } = ambient.driver;
  try {
    const { surroundings, logging, standby } = await readFlags(
      script && isScript(script) ? resolve(script) : undefined,
      {},
    );
    declarations.surroundings = surroundings;
    const log = createLog({ ...logging, logger: declarations.config.logger });
    const signals = await host(declarations, log, standby);
    void signals.asked.then(async () => {
      const status = await signals.status();
      log.write('info', 'Exiting');
      await exit(status);
    });
    return {
      async stop() {
        await signals.status();
        signals.remove();
        declarations.surroundings = {};
      },
    };
  } catch (error) {
    return exit(complain(error));
  }
}

/** Node lets the extension be left out. */
function isScript(path: string): boolean {
  return ['', '.js', '.ts'].some((extension) => existsSync(path + extension));
}
