import type { Client } from 'clockwork/client';
import type pg from 'pg';

export const TABLE = `CREATE TABLE IF NOT EXISTS accounts (id serial PRIMARY KEY, email text NOT NULL, plan text NOT NULL DEFAULT 'trial')`;

export function accountsOf(pool: pg.Pool, { schedules }: Client) {
  async function transaction<T>(work: (db: pg.PoolClient) => Promise<T>): Promise<T> {
    const db = await pool.connect();
    try {
      await db.query('BEGIN');
      const result = await work(db);
      await db.query('COMMIT');
      return result;
    } catch (error) {
      await db.query('ROLLBACK');
      throw error;
    } finally {
      db.release();
    }
  }

  return {
    signUp: (email: string) =>
      transaction(async (db): Promise<number> => {
        const [{ id }] = (await db.query('INSERT INTO accounts (email) VALUES ($1) RETURNING id', [email]))
          .rows;
        await schedules.set(
          { id: `account:${id}:trial`, job: 'trial.end', in: '14 days', args: { account: id } },
          { db },
        );
        return id;
      }),

    setReport: (id: number, at: string, tz: string) =>
      transaction(async (db) => {
        // The lock keeps a report from being set for an account that is being closed.
        if (!(await db.query('SELECT 1 FROM accounts WHERE id = $1 FOR SHARE', [id])).rowCount) return;
        await schedules.set(
          { id: `account:${id}:report`, job: 'report.send', every: '1 week', at, tz, args: { account: id } },
          { db },
        );
      }),

    close: (id: number) =>
      transaction(async (db) => {
        await db.query('DELETE FROM accounts WHERE id = $1', [id]);
        await schedules.removeAll({ prefix: `account:${id}:` }, { db });
      }),

    async find(id: number) {
      const [row] = (
        await pool.query<{ email: string; plan: string }>('SELECT email, plan FROM accounts WHERE id = $1', [
          id,
        ])
      ).rows;
      return (
        row && {
          ...row,
          id,
          trial: await schedules.get(`account:${id}:trial`),
          report: await schedules.get(`account:${id}:report`),
        }
      );
    },
  };
}
