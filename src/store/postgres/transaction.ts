// Writes in an application's own transaction. Each statement is plain text with its values in it, which is the one thing
// that every library takes alike, and it leaves no setting that the application's later statements would inherit.

import { codeOf, messageOf, UsageError } from '../../util/errors.js';
import { kindOf } from '../../util/text.js';
import { untraced } from '../../util/tracing.js';
import type { Database, Row, Statement, Writer } from '../sql/database.js';
import { givesRows } from '../sql/database.js';
import { SCHEMA } from './settings.js';
import { bind } from './statements.js';

const SCANS = "'enable_seqscan'";
const UNDEFINED_TABLE = /42P01|relation "clockwork\.\w+" does not exist/;
const NO_TRANSACTION = /25P01|only be used in transaction blocks/;
/** PostgreSQL refuses this statement outside a transaction. Any read of the table takes the same lock. */
const PROBE = `LOCK TABLE ${SCHEMA}.schedules IN ACCESS SHARE MODE`;

type Call = (...values: unknown[]) => PromiseLike<unknown>;
type Rows = object[];

/** A method that marks each library's object, and how to send it text. Several have a `query`, so that is last. */
const LIBRARIES: [
  methods: string[],
  send: (db: Record<string, Call>, sql: string) => PromiseLike<unknown> | undefined,
][] = [
  // Prisma
  [['$queryRawUnsafe'], (db, sql) => db.$queryRawUnsafe?.(sql)],
  // postgres.js
  [['unsafe', 'json'], (db, sql) => db.unsafe?.(sql)],
  // Kysely
  [
    ['executeQuery', 'selectFrom'],
    (db, sql) =>
      db.executeQuery?.({
        sql,
        parameters: [],
        query: { kind: 'RawNode', sqlFragments: [sql], parameters: [] },
        queryId: { queryId: 'clockwork' },
      }),
  ],
  // Knex
  [['raw', 'queryBuilder'], (db, sql) => db.raw?.(sql)],
  // Drizzle, whose older releases take no plain text
  [
    ['execute', '$with'],
    (db, sql) => db.execute?.({ getSQL: () => ({ toQuery: () => ({ sql, params: [] }) }) }),
  ],
  // TypeORM
  [['query', 'getRepository'], (db, sql) => db.query?.(sql)],
  [['query', 'startTransaction'], (db, sql) => db.query?.(sql)],
  // pg
  [['query', 'connect'], (db, sql) => db.query?.(sql)],
];

/** The latest write in each transaction. Writes take turns, since each restores the setting that it found. */
const latest = new WeakMap<object, Promise<unknown>>();

export function writerIn(transaction: unknown, database: Database): Writer {
  const db = transaction as Record<string, Call>;
  const [, send] =
    LIBRARIES.find(([methods]) => methods.every((name) => typeof db?.[name] === 'function')) ?? [];
  if (!send) {
    throw new UsageError(
      `db is ${kindOf(transaction)}, and not a transaction of pg, postgres.js, Prisma, Drizzle, Knex, Kysely or TypeORM. Pass the object that your library gives a transaction.`,
      { field: 'db' },
    );
  }
  const run = async ([sql, ...values]: Statement): Promise<Row[]> => {
    // Knex would take a question mark for a parameter, even in a string.
    const text = bind([sql, ...values]).replaceAll('?', '\\x3f');
    const hasRows = givesRows([sql]);
    const query = hasRows
      ? `WITH done AS (${text}) SELECT coalesce(json_agg(done), '[]')::text AS result FROM done`
      : text;
    try {
      // Awaited inside, since some libraries send a query only then.
      const answer = (await untraced(async () => await send(db, query))) as Rows | { rows: Rows };
      if (!hasRows) return [];
      // A library may rename the column.
      const [result] = Object.values(('rows' in answer ? answer.rows : answer)[0] ?? {});
      return ((typeof result === 'string' ? JSON.parse(result) : result) as object[]).map(Object.values);
    } catch (error) {
      const text = [error, (error as Error).cause].map((each) => `${codeOf(each)} ${messageOf(each)}`).join();
      if (NO_TRANSACTION.test(text))
        throw new UsageError(
          'db is not in a transaction, so a rollback would not undo the change. Pass the object that your library gives a transaction, not its pool.',
          { cause: error, field: 'db' },
        );
      if (!UNDEFINED_TABLE.test(text)) throw error;
      throw new UsageError(
        "db is a transaction in another database than the clock's store. Keep the store in that database, or leave db out.",
        { cause: error, code: 'UNSUPPORTED', field: 'db' },
      );
    }
  };
  const wake: Statement = [`SELECT pg_notify('${SCHEMA}', 'due')::text`];
  const write = async (statements: Statement[]): Promise<Row[]> => {
    // A client of pg is one connection, so the change goes with whatever else is sent on it.
    if (!db.escapeLiteral) await run([PROBE]);
    const changes = statements.filter((statement) => statement !== wake);
    // A set and its notice are one statement, so they stand together even on a connection with no transaction open.
    if (changes.every((change) => change[0].startsWith('INSERT') && !givesRows(change))) {
      const parts = changes.map(([sql], index) => `part${index} AS (${sql})`);
      const sql = `WITH ${parts.join(', ')} ${statements.includes(wake) ? wake[0] : 'SELECT 1'}`;
      return parts.length === 0 ? [] : run([sql, ...changes.flatMap(([, ...values]) => values)]);
    }
    // PostgreSQL would scan a small table, which under SERIALIZABLE conflicts with every other write to it.
    const [[was] = []] = await run([`SELECT current_setting(${SCANS}), set_config(${SCANS}, 'off', true)`]);
    const rows: Row[][] = [];
    for (const statement of changes) rows.push(await run(statement));
    if (statements.includes(wake)) await run(wake);
    await run([`SELECT set_config(${SCANS}, ?, true)`, was as string]);
    return rows.flat();
  };
  return {
    clock: database.clock,
    apart: database.apart,
    inList: database.inList,
    rows: database.rows,
    by: (table) => `${SCHEMA}.${table}`,
    byBytes: database.byBytes,
    indexesLate: false,
    wake,
    write(statements) {
      const done = Promise.allSettled([latest.get(db)]).then(() => write(statements));
      latest.set(db, done);
      return done;
    },
  };
}
