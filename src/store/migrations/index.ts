import { tables } from './001-tables.js';
import { changes, withoutChanges } from './002-changes.js';
import { fields, withoutFields } from './003-fields.js';
import type { Dialect } from './dialect.js';

/** A store's version is how many of these it has had. A released one is never edited: add the next. */
export const MIGRATIONS: ((dialect: Dialect, from?: number) => string)[] = [tables, changes, fields];

/** What undoes each migration but the first. */
const REVERSALS: ((dialect: Dialect) => string)[] = [withoutChanges, withoutFields];

/** The scripts that take a store from one format to another, in order. */
export function scriptsBetween(from: number, to: number, dialect: Dialect): string[] {
  const steps = from <= to ? MIGRATIONS.slice(from, to) : REVERSALS.slice(to - 1, from - 1).reverse();
  return steps.map((step: (typeof MIGRATIONS)[number]) => step(dialect, from));
}

/** The format that this release writes. */
export const FORMAT = MIGRATIONS.length;

/** A format only adds to the one before it, so a client can use the next one too. A clock would not keep its rules. */
export const NEWEST_FOR_CLIENTS = FORMAT + 1;

/** Why a store of this version cannot be opened by what reads up to `newest`. */
export function tooNew(version: number, newest: number): string | undefined {
  if (version <= newest) return undefined;
  return `it has format version ${version}, from a newer release of clockwork, and this one reads up to version ${newest}. Upgrade clockwork. The store was not changed.`;
}
