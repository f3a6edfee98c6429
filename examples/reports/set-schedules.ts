// What an application does when customers choose when to get their reports.
import { fileURLToPath } from 'node:url';
import { connect } from 'clockwork';

const besideClockFile = fileURLToPath(new URL('.clockwork/clock.db', import.meta.url));
const clock = await connect(process.env.CLOCKWORK_STORE ?? besideClockFile);

await clock.schedules.set([
  { id: 'report:42', job: 'report.send', cron: '0 9 * * MON', tz: 'Asia/Tokyo', args: { account: 42 } },
  {
    id: 'report:43',
    job: 'report.send',
    every: '1 day',
    at: '7:30am',
    tz: 'America/Lima',
    args: { account: 43 },
  },
  { id: 'report:44', job: 'report.send', every: '1 hour', args: { account: 44 } },
]);
console.log(await clock.schedules.list({ job: 'report.send' }));
await clock.close();
