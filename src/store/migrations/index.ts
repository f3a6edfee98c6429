import { tables } from './001-tables.js';
import { changes } from './002-changes.js';
import { fields } from './003-fields.js';
import { maskNames, type Names } from './004-names.js';
import { waiting } from './004-waiting.js';
import type { Dialect } from './dialect.js';

/** A store's format is how many of these it has had. Never change a released migration: add another. */
const MIGRATIONS: ((dialect: Dialect, from: number, names: Names) => string | string[])[] = [
  tables,
  changes,
  fields,
  (dialect, _from, names) => [...maskNames(names), waiting(dialect)],
];

/** The one format that this release reads and writes. */
export const FORMAT = MIGRATIONS.length;

/** The scripts that bring a store from this format to the present one, in order. */
export function scriptsFrom(format: number, dialect: Dialect, names: Names): string[] {
  return MIGRATIONS.slice(format).flatMap((migration) => migration(dialect, format, names));
}

/** Why a store of this format cannot be opened, if it cannot. */
export function tooNew(format: number): string | undefined {
  if (format <= FORMAT) return undefined;
  return `it has format version ${format}, from a newer release of clockwork, and this one reads up to version ${FORMAT}. Upgrade clockwork. The store was not changed.`;
}

/** What keeps a store from being migrated just now. Either kind may clear by itself. */
export interface Obstacle {
  is: 'older process' | 'lock';
  /** A clause that describes the obstacle, for a message. */
  text: string;
}

export function olderProcess({ pid, host }: { pid: number; host: string }): Obstacle {
  return { is: 'older process', text: `an older release of clockwork is using it, as pid ${pid} on ${host}` };
}
