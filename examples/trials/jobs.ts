import type { Clock } from 'clockwork';
import type pg from 'pg';

declare module 'clockwork' {
  interface Jobs {
    'trial.end': { account: number };
    'report.send': { account: number };
  }
}

export function addJobs(clock: Clock, pool: pg.Pool): void {
  clock.job('trial.end', { retries: 5 }, async (_job, { args }) => {
    await pool.query(`UPDATE accounts SET plan = 'expired' WHERE id = $1 AND plan = 'trial'`, [args.account]);
  });

  clock.job('report.send', { retries: 3 }, (_job, { args, due, log }) => {
    log.info(`Sending account ${args.account} its report for ${due.toISODate()}`);
  });
}
