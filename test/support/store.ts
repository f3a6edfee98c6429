import { onTestFinished } from 'vitest';
import { openSqliteInMemory } from '../../src/store/sqlite/database.js';

/** The SQL that users run, with no file. */
export function newStore() {
  const store = openSqliteInMemory('clock');
  onTestFinished(() => store.close());
  return store;
}
