import pg from 'pg';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { openStore } from '../../../src/store/open.js';
import { bind } from '../../../src/store/postgres/statements.js';
import { INITDB, query, startPostgres } from '../../support/servers/postgres.js';
import { lead } from '../contract/parts.js';
import { fill, statementsOf, WORK } from '../searches.js';

/** Schedules of job `b`, each with an event, a notice, and a run in one of three states. */
const crowd = (clock, count) => {
  const each = `FROM generate_series(1, ${count}) AS n`;
  return `SET search_path = clockwork;
    INSERT INTO schedules (clock, id, job, definition) SELECT '${clock}', 'n' || n, 'b', '{}' ${each};
    INSERT INTO events (clock, id, removed, job, stored, through, since, next)
      SELECT '${clock}', 'z~' || n, 0, 'b', 'n' || n, 0, 0, 1e6 + n ${each};
    INSERT INTO notices (stamp, id, clock, topic, job, size, body) SELECT -${count}, n, '${clock}', 'later', 'b', 1, '' ${each};
    INSERT INTO runs (clock, due, event, job, stored, kind, state, outcome, attempt, host, lane, ready, told)
      SELECT '${clock}', 1e6 + n, 'z~' || n, 'b', 'n' || n, 'one-off', state, state, 0, '', 'x', 0, 1
      ${each}, LATERAL (SELECT (ARRAY['pending', 'succeeded', 'failed'])[1 + n % 3] AS state) AS each`;
};

/** Counting what waits reads all that waits. */
const READS_ALL = ['open counts'];
/** Going through all of one of the crowd's indexes takes several hundred. Pruning makes a few searches for each of 51 events. */
const mostPages = (name, sql) => (name === 'pruning' && sql.startsWith('WITH RECURSIVE') ? 51 * 30 : 100);

const pagesOf = (plan) => plan['Shared Hit Blocks'] + plan['Shared Read Blocks'];
const scansOf = (plan) => [
  ...(plan['Node Type'].endsWith('Scan')
    ? [`${pagesOf(plan)} pages of ${plan['Index Name']} by ${plan['Index Cond']}`]
    : []),
  ...(plan.Plans ?? []).flatMap(scansOf),
];

describe.skipIf(!INITDB).each([
  ['only another clock', `${crowd('first', 300)}; ANALYZE`],
  ['only a few rows of another clock', `${crowd('first', 3)}; ANALYZE`],
  ['an empty store', 'ANALYZE'],
  ['nothing', 'SELECT'],
])('a clock with 50,000 schedules, when ANALYZE has seen %s,', (_, before) => {
  let server: Awaited<ReturnType<typeof startPostgres>>;
  let url: string;
  beforeAll(async () => {
    server = await startPostgres(['fsync=off', 'autovacuum=off']);
    url = await server.database();
    await (await openStore(url, 'first')).close();
    await query(url, `${before}; ${crowd('clock', 50_000)}`);
  });
  afterAll(() => server.remove());
  const leading = () => lead(() => (name) => openStore(url, name));

  test('has every query go by a key', async () => {
    const led = await leading();
    await fill(led);
    const { db } = led.store;
    const costly = [];
    for (const [name, work] of Object.entries(WORK)) {
      for (const statement of await statementsOf(led, work)) {
        if (/^(INSERT|SET)/.test(statement[0])) continue;
        const explain = [
          `EXPLAIN (ANALYZE, BUFFERS, FORMAT JSON) ${bind(statement).replaceAll('?', '\\x3f')}`,
        ];
        const [[[json]]] = await db.read([explain]);
        const [{ Plan }] = typeof json === 'string' ? JSON.parse(json) : json;
        if (!(pagesOf(Plan) <= mostPages(name, statement[0])) && !READS_ALL.includes(name))
          costly.push([name, ...scansOf(Plan)]);
      }
    }
    expect(costly).toEqual([]);
  });

  test("and so do those in an application's transaction", async () => {
    const { schedules } = (await leading()).store;
    const db = new pg.Client(url);
    await db.connect();
    onTestFinished(() => db.end());
    await db.query('BEGIN');
    expect([
      await schedules.remove({ id: 'n7' }, 5, db),
      await schedules.remove({ prefix: 'n4999' }, 5, db),
    ]).toEqual([1, 11]);
    const read = `SELECT sum(pg_stat_get_xact_tuples_returned(oid))::int AS rows FROM pg_class WHERE relname LIKE 'schedules%'`;
    expect((await db.query(read)).rows[0].rows).toBeLessThan(100);
  });
});
