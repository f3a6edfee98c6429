import type { Clock } from 'clockwork';
import type pg from 'pg';

declare module 'clockwork' {
  interface Jobs {
    'trial.end': { account: number };
    'report.send': { account: number };
    'invoice.send': { account: number };
  }
}

export function addJobs(clock: Clock, pool: pg.Pool): void {
  clock.job('trial.end', { retries: 5 }, async (_job, { args }) => {
    await pool.query(`UPDATE accounts SET plan = 'expired' WHERE id = $1 AND plan = 'trial'`, [args.account]);
  });

  clock.job('report.send', { retries: 3 }, (_job, { args, due, log }) => {
    log.info(`Sending account ${args.account} its report for ${due.toISODate()}`);
  });

  clock.every('1 month', 'invoices', { at: '04:00' }, async (_job, run) => {
    const { rows } = await pool.query<{ account: number }>('SELECT id AS account FROM accounts');
    run.fanOut('invoice.send', rows);
  });

  clock.job('invoice.send', { retries: 3 }, (_job, { args, log }) => {
    log.info(`Sending account ${args.account} its invoice`);
  });

  clock.after('invoices', 'invoices.report', { always: true }, (_job, { parts, log }) => {
    log.info(`Invoices: ${parts?.succeeded ?? 0} sent, ${parts?.failed ?? 0} failed`);
  });
}
