import type Pg from 'pg';
import { requireOwn } from '../../util/own-files.js';

/**
 * Loads pg with `require`, since importing it has Node parse it twice. With no `navigator`, as on Node 20, pg
 * makes a `Response` to detect its runtime, which loads all of fetch.
 */
function load(): typeof Pg {
  if ('navigator' in globalThis) return requireOwn('pg');
  Reflect.set(globalThis, 'navigator', { userAgent: 'Node.js' });
  try {
    return requireOwn('pg');
  } finally {
    Reflect.deleteProperty(globalThis, 'navigator');
  }
}

const { Client, DatabaseError, types } = load();

export { Client, DatabaseError };

const { builtins } = types;
const PARSERS: Record<number, (text: string) => unknown> = {
  [builtins.BOOL]: (text) => text === 't',
  [builtins.INT4]: Number,
  [builtins.INT8]: String,
  [builtins.NUMERIC]: String,
  [builtins.JSON]: JSON.parse,
  [builtins.JSONB]: JSON.parse,
  [builtins.TIMESTAMPTZ]: (text) => new Date(text),
};

/** An application's `setTypeParser` reaches our copy of node-postgres too. These parsers keep the types that pg-boss expects. */
export const USUAL_TYPES = {
  getTypeParser: (type: number) => PARSERS[type] ?? types.getTypeParser(type),
} as Pg.CustomTypesConfig;
