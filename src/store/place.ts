import { UsageError } from '../errors.js';
import { quote, redact } from '../text.js';

/** What `place` names: memory, PostgreSQL, or else the path of an SQLite file. */
export function storeKind(place: unknown): 'memory' | 'postgres' | 'sqlite' {
  if (typeof place === 'string' && place.trim() !== '') {
    if (/^:?memory:?$/i.test(place)) return 'memory';
    if (/^postgres(ql)?:\/\//i.test(place)) return 'postgres';
    if (!/^[a-z][a-z\d+]+:(\/\/|.*\.db$)/i.test(place)) return 'sqlite';
  }
  throw new UsageError(
    `store ${quote(typeof place === 'string' ? redact(place) : place)} is not a store. Write "memory", the path of an SQLite file, or a postgres:// URL.`,
  );
}
