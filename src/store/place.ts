import { UsageError } from '../util/errors.js';
import { kindOf, redact } from '../util/text.js';

const KEYWORDS = /^\s*(host|hostaddr|server|port|dbname|database|user|user id|password)\s*=.*[\s;]\w+\s*=/i;
/** A PostgreSQL URL as a dashboard, an env file, JDBC, SQLAlchemy or Rails writes it. */
const DRESSED_UP =
  /^\s*(?:psql\s+|\w+=)?(["']?)(?:jdbc:)?(?:postgres(?:ql)?(?:\+\w+)?|postgis):\/\/(.+?)\1\s*$/i;
/** A server's address with no scheme, such as "localhost:5432/app" or "app:secret@db/app". */
const BARE_ADDRESS = /^\s*(?:(?:[^\s/\\]+@)?[\w.-]+:\d+(?:\/|$)|[\w.-]+:[^\s/\\]*@[\w.-]+\/)/;

/** What `place` names: memory, PostgreSQL, or else the path of an SQLite file. */
export function storeKind(place: unknown): 'memory' | 'postgres' | 'sqlite' {
  if (typeof place === 'string' && place.trim() !== '') {
    if (/^:?memory:?$/i.test(place)) return 'memory';
    if (/^\s*postgres(ql)?:\/\//i.test(place)) return 'postgres';
    if (KEYWORDS.test(place)) {
      throw new UsageError(
        'store was given as keywords, which only psql reads. Write it like "postgres://user:password@host:5432/database".',
      );
    }
    const url = BARE_ADDRESS.test(place) ? place.trim() : DRESSED_UP.exec(place)?.[2];
    if (url) {
      throw new UsageError(`store is not a plain PostgreSQL URL. Write ${redact(`postgres://${url}`)}`);
    }
    if (!/^[a-z][a-z\d+]+:(\/\/|.*\.db$)/i.test(place)) return 'sqlite';
  }
  throw new UsageError(
    `store ${typeof place === 'object' && place ? `is ${kindOf(place)}, which` : kindOf(place)} is not a store. Write "memory", the path of an SQLite file, or a postgres:// URL.`,
  );
}

/** The members of node-postgres's `Pool` that clockwork uses. */
export interface PgPool {
  readonly totalCount: number;
  connect(): Promise<unknown>;
}

export function isPgPool(value: unknown): value is PgPool {
  const pool = value as Partial<PgPool> | null | undefined;
  return typeof pool?.connect === 'function' && typeof pool.totalCount === 'number';
}
