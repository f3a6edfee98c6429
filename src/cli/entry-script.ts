import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { ambient, type Host } from '../api/ambient.js';
import { createLog } from '../watch/logs.js';
import { complain, exit } from './exit.js';
import { readFlags } from './flags.js';
import { host } from './host.js';

/** `run()`: what the binary does for a clock file, done for the script that Node was started with. */
export async function hostEntryScript(): Promise<Host> {
  // pm2 starts a wrapper of its own, and under `node -e` there is no script.
  const script = process.env.pm_exec_path ?? process.argv[1];
  const { definitions } = ambient.driver;
  try {
    const { surroundings, logging, standby } = await readFlags(
      script && isScript(script) ? resolve(script) : undefined,
      {},
    );
    definitions.surroundings = surroundings;
    const log = createLog({ ...logging, logger: definitions.config.logger });
    const signals = await host(definitions, log, standby);
    void signals.asked.then(async () => {
      const status = await signals.status();
      log.write('info', 'Exiting');
      await exit(status);
    });
    return {
      async stop() {
        await signals.status();
        signals.remove();
        definitions.surroundings = {};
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
