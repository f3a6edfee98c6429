// Each library's own way to open a transaction. `transaction(work)` commits, unless `work` throws. `root` is in none.
import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { PrismaPg } from '@prisma/adapter-pg';
import { drizzle } from 'drizzle-orm/node-postgres';
import { drizzle as drizzleOnPostgresJs } from 'drizzle-orm/postgres-js';
import knex from 'knex';
import { CamelCasePlugin, Kysely, ParseJSONResultsPlugin, PostgresDialect, sql } from 'kysely';
import pg from 'pg';
import postgres from 'postgres';
import { DataSource } from 'typeorm';
import { ROOT } from '../support/process.js';

/** For a library with no nested transaction of its own. */
const bySql = (run) => async (tx, work) => {
  await run(tx, 'SAVEPOINT inner_work');
  await work(tx).catch(async (error) => {
    await run(tx, 'ROLLBACK TO inner_work');
    throw error;
  });
};
const nested = (tx, work) => tx.transaction(work);

let Prisma: new (options) => { $transaction; $disconnect };
function prismaClass() {
  if (Prisma) return Prisma;
  const dir = mkdtempSync(join(tmpdir(), 'clockwork-prisma-'));
  symlinkSync(join(ROOT, 'node_modules'), join(dir, 'node_modules'));
  writeFileSync(join(dir, 'package.json'), '{}');
  writeFileSync(
    join(dir, 'schema.prisma'),
    `generator client {\n provider = "prisma-client-js"\n output = "client"\n}\ndatasource db {\n provider = "postgresql"\n}\nmodel Account {\n id Int @id\n}\n`,
  );
  // Generating needs no schema engine, which would otherwise be downloaded.
  const env = { ...process.env, CHECKPOINT_DISABLE: '1', PRISMA_SCHEMA_ENGINE_BINARY: process.execPath };
  execFileSync(join(ROOT, 'node_modules/.bin/prisma'), ['generate'], { cwd: dir, env, stdio: 'pipe' });
  Prisma = createRequire(join(dir, 'package.json'))('./client').PrismaClient;
  process.once('exit', () => rmSync(dir, { recursive: true, force: true }));
  return Prisma;
}

export const LIBRARIES = {
  pg(url) {
    const pool = new pg.Pool({ connectionString: url });
    async function transaction(work) {
      const tx = await pool.connect();
      await tx.query('BEGIN');
      await work(tx)
        .then(
          () => tx.query('COMMIT'),
          (error) => tx.query('ROLLBACK').then(() => Promise.reject(error)),
        )
        .finally(() => tx.release());
    }
    return { root: pool, transaction, savepoint: bySql((tx, text) => tx.query(text)), end: () => pool.end() };
  },
  'postgres.js'(url) {
    const db = postgres(url, { prepare: false, transform: postgres.camel });
    return {
      root: db,
      transaction: (work) => db.begin(work),
      savepoint: (tx, work) => tx.savepoint(work),
      end: () => db.end(),
    };
  },
  Prisma(url) {
    const db = new (prismaClass())({ adapter: new PrismaPg({ connectionString: url }) });
    return {
      root: db,
      transaction: (work) => db.$transaction(work, { timeout: 120_000 }),
      savepoint: bySql((tx, text) => tx.$executeRawUnsafe(text)),
      end: () => db.$disconnect(),
    };
  },
  Drizzle(url) {
    const db = drizzle(url);
    return {
      root: db,
      transaction: (work) => db.transaction(work),
      savepoint: nested,
      end: () => db.$client.end(),
    };
  },
  'Drizzle on postgres.js'(url) {
    const db = drizzleOnPostgresJs(postgres(url, { prepare: false }));
    return {
      root: db,
      transaction: (work) => db.transaction(work),
      savepoint: nested,
      end: () => db.$client.end(),
    };
  },
  Knex(url) {
    const db = knex({ client: 'pg', connection: url });
    return {
      root: db,
      transaction: (work) => db.transaction(work),
      savepoint: nested,
      end: () => db.destroy(),
    };
  },
  Kysely(url) {
    const dialect = new PostgresDialect({ pool: new pg.Pool({ connectionString: url }) });
    const db = new Kysely({ dialect, plugins: [new CamelCasePlugin(), new ParseJSONResultsPlugin()] });
    return {
      root: db,
      transaction: (work) => db.transaction().execute(work),
      savepoint: bySql((tx, text) => sql.raw(text).execute(tx)),
      end: () => db.destroy(),
    };
  },
  async TypeORM(url) {
    const db = await new DataSource({ type: 'postgres', url }).initialize();
    return {
      root: db,
      transaction: (work) => db.transaction(work),
      savepoint: nested,
      end: () => db.destroy(),
    };
  },
};
