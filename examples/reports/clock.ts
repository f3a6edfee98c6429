// One job, and no events: each customer's schedule is in the store. See set-schedules.ts.
import { job, type Run } from 'clockwork';

job('report.send', { retries: 3 }, (_job, run: Run<{ account: number }>) => {
  run.log.info(`Sending account ${run.args.account} its report for ${run.due.toISODate()}`);
});
