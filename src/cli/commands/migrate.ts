import { resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { type Flags, readFlags } from '../../api/host/flags.js';
import { storePlace } from '../../api/startup/state-place.js';
import { Declarations } from '../../define/declarations.js';
import { FORMAT } from '../../store/migrations/index.js';
import { openAsItIs, openIfMade } from '../../store/open.js';
import { storeKind } from '../../store/place.js';
import type { PostgresDatabase } from '../../store/postgres/database.js';
import type { Store } from '../../store/store.js';
import { StoreRefused } from '../../store/trouble.js';
import { SECOND } from '../../time/units.js';
import { UsageError } from '../../util/errors.js';
import { loadClock } from '../clock-file.js';
import { defaultFile, noFile } from '../operands.js';
import { print, reserveStdout, writeStdout } from '../print.js';

type MigrateFlags = Flags & { check?: boolean; sql?: boolean; grant?: string };

export async function migrate(file: string | undefined, flags: MigrateFlags): Promise<number> {
  reserveStdout();
  if (flags.check && (flags.sql || flags.grant !== undefined))
    throw new UsageError('--check only looks at the store. Run it by itself, without --sql or --grant.');
  const declarations = await settingsOf(file, flags);
  const place = storePlace(declarations);
  const kind = storeKind(place);
  if (kind === 'memory')
    throw new UsageError('A store in memory is made at each start. Name another with --store.');
  if (kind === 'sqlite' && (flags.sql || flags.grant !== undefined))
    throw new UsageError(
      `--sql and --grant are for PostgreSQL, and ${place} is an SQLite file. Leave them out.`,
    );
  const { name } = declarations.config;
  const found = await openIfMade(place, name);
  const format = found?.db.format ?? 0;
  await found?.close();
  if (flags.check) return check(format);

  const postgres = kind === 'postgres' ? await import('../../store/postgres/migrate.js') : undefined;
  const grants = flags.grant === undefined ? [] : (postgres?.grantScript(flags.grant) ?? []);
  const store = await openAsItIs(place, name);
  try {
    if (flags.sql && postgres) {
      const { connections } = store.db as PostgresDatabase;
      printScript([
        ...(format === FORMAT ? [] : await postgres.upgradeScript(connections, format)),
        ...grants,
      ]);
      return 0;
    }
    await upgrade(store);
    const done = format === 0 ? 'Made the store.' : `Upgraded the store from format ${format} to ${FORMAT}.`;
    print(format === FORMAT ? UP_TO_DATE : done);
    if (grants.length === 0) return 0;
    await store.db.write(grants.map((sql) => [sql]));
    print(`The role ${flags.grant} may now use it.`);
    return 0;
  } finally {
    await store.close();
  }
}

function printScript(script: string[]): void {
  const text = ['BEGIN', ...script, 'COMMIT'].map((sql) => `${sql.trim()};\n`).join('');
  writeStdout(script.length > 0 ? text : `-- ${UP_TO_DATE}\n`);
}

const UP_TO_DATE = 'The store is up to date.';

async function settingsOf(file: string | undefined, flags: Flags): Promise<Declarations> {
  if (file !== undefined) return (await loadClock(file, flags)).declarations;
  const usual = defaultFile();
  const declarations = new Declarations((await readFlags(usual && resolve(usual), flags)).surroundings);
  if (declarations.config.store === undefined) throw noFile();
  return declarations;
}

function check(format: number): number {
  if (format === FORMAT) print(UP_TO_DATE);
  else
    print(
      `The store ${format === 0 ? 'has not been made' : `has format ${format}, and not ${FORMAT}`}. Run "clockwork migrate".`,
    );
  return format === FORMAT ? 0 : 1;
}

/** Waits for locks without limit, but refuses if an older process is alive, as it will not stop itself. */
async function upgrade(store: Store): Promise<void> {
  for (let told = ''; ; await sleep(SECOND)) {
    const obstacle = await store.upgrade();
    if (!obstacle) return;
    if (obstacle.is === 'older process')
      throw new StoreRefused(store.db.place, `it must be upgraded, and ${obstacle.text}. Stop that first.`);
    if (obstacle.text !== told) console.error(`Waiting to upgrade the store: ${obstacle.text}`);
    told = obstacle.text;
  }
}
