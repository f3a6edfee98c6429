import { cron, every, handler } from 'clockwork';

handler((job) => console.log(`Running ${job}`));

every('1 day', 'invoices.send', { at: '02:30', tz: 'Europe/Berlin', if: (t) => t.day === 1 });
cron('30 2 * * *', 'db.backup', { tz: 'Europe/Berlin' });
cron('0 9 * * MON', 'report.send', { tz: 'UTC', retries: 1 }, (_job, run) => {
  if (run.attempt === 1) throw new Error('The mail server is busy');
});
