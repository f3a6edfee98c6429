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

/** Why a store of this version cannot be opened, if it is from a later release. */
export function tooNew(version: number): string | undefined {
  if (version <= MIGRATIONS.length) return undefined;
  return `it has format version ${version}, from a newer release of clockwork, and this one reads up to version ${MIGRATIONS.length}. Upgrade clockwork. The store was not changed.`;
}
