import { dirname, resolve } from 'node:path';
import { type Client, clientOf } from '../api/client.js';
import { evaluate } from '../api/evaluate.js';
import { type Flags, type Invocation, readFlags } from '../api/host/flags.js';
import { otherClocks, stemsIn } from '../api/startup/other-clocks.js';
import { checkNamedFile, openOwnStore } from '../api/startup/own-store.js';
import { storePlace } from '../api/startup/state-place.js';
import { Declarations } from '../define/declarations.js';
import * as api from '../index.js';
import { adviceOnEnv } from '../load/env.js';
import { isCrontab } from '../load/project.js';
import { createLog } from '../logs/logs.js';
import { isAbsent, openStoreIfThere } from '../store/open.js';
import { storeKind } from '../store/place.js';
import type { Store } from '../store/store.js';
import { UsageError } from '../util/errors.js';
import type { Log } from '../util/log.js';
import { quote } from '../util/text.js';

/** A clock file or a crontab, loaded as its flags say. */
export interface ClockFile extends Invocation {
  declarations: Declarations;
  log: Log;
  warnings: string[];
  /** For a crontab: starts rereading it when it changes. */
  watch?: () => void;
}

export async function loadClock(
  file: string,
  flags: Flags,
  purpose?: 'run' | 'once' | 'check',
): Promise<ClockFile> {
  const path = resolve(file);
  const invocation = await readFlags(path, flags);
  const { surroundings, logging, system } = invocation;
  surroundings.isCrontab = isCrontab(path);
  if (!surroundings.isCrontab) {
    const declarations = await evaluate(path, api, { ...surroundings, locating: purpose === 'check' }).catch(
      (error: unknown) => {
        // Advice on `.env` files does not help if the file is missing or does not parse.
        if (!(error instanceof UsageError) || /SyntaxError|no such file\./.test(error.message)) throw error;
        const advice = adviceOnEnv(dirname(path), invocation.env);
        throw advice ? new UsageError(`${error.message}\n${advice}`, { cause: error.cause }) : error;
      },
    );
    return {
      ...invocation,
      declarations,
      log: createLog({ ...logging, logger: declarations.config.logger }),
      warnings: declarations.warnings,
    };
  }
  const { Crontabs } = await import('../load/crontab/files.js');
  const { watchCrontabs } = await import('../load/crontab/watch.js');
  const declarations = new Declarations(surroundings);
  // Cron never catches up, but `once` does nothing except catch up.
  if (purpose !== 'once') declarations.configure({ catchUp: 'skip' });
  const crontabs = new Crontabs(path, declarations, system, purpose === 'run' || purpose === 'once');
  const { signature } = crontabs;
  const { events, warnings, obstacles, errors } = crontabs.read();
  if (errors.length > 0 && purpose === 'check') throw new UsageError(errors.join('\n'));
  declarations.replaceEvents(events);
  if (purpose === 'check') declarations.check();
  const log = createLog(logging);
  return {
    ...invocation,
    declarations,
    log,
    warnings: [...errors, ...obstacles, ...declarations.warnings, ...warnings],
    watch: () => watchCrontabs(crontabs, signature, log),
  };
}

/** 'reads' never makes a store, and 'looks' never upgrades one either. 'runs' can work without a store. */
type Use = 'looks' | 'reads' | 'writes' | 'runs';

export async function withStore<T>(
  declarations: Declarations,
  use: Use,
  work: (client: Client, store: Store) => Promise<T>,
): Promise<T> {
  const { name } = declarations.config;
  const place = storePlace(declarations);
  if (storeKind(place) === 'memory' && use !== 'runs') {
    const message =
      'This clock keeps its state in memory, where no other process can reach it. Give it a store.';
    if (use === 'writes') throw new UsageError(message);
    console.error(message);
  }
  checkNamedFile(declarations, place);
  const store = await (use === 'writes' || use === 'runs'
    ? openOwnStore(declarations, 'command')
    : openStoreIfThere(place, name, use === 'reads'));
  try {
    const others = (await store.holder().catch(() => true)) ? [] : await otherClocks(declarations, store);
    const isNew = storeKind(place) === 'sqlite' && isAbsent(place);
    for (const line of others.length > 0 || !isNew ? others : hintAtOthers(declarations, place))
      console.error(line);
    return await work(clientOf(store, name, declarations.jobNames), store);
  } finally {
    await store.close();
  }
}

/** A store that is not there often means a forgotten `--name`. */
function hintAtOthers({ config }: Declarations, place: string): string[] {
  if (config.store !== undefined) return [`There is no store at ${place}.`];
  const names = stemsIn(dirname(place), /\.db$/).map(quote).join(', ');
  return names
    ? [`No clock named ${quote(config.name)} has run here, unlike ${names}. Choose with -e or --name.`]
    : [];
}
