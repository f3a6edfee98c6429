// A million ticks, a second apart and across a change of the clocks, with the memory along the way.
import { Clock } from '../../dist/index.js';

const quiet = () => {};
const clock = new Clock({ tz: 'America/New_York', logger: { info: quiet, warn: quiet, error: quiet } });
clock.handler((_job, run) => run.due.hour);
clock.every('10s', 'interval');
clock.every('1h', 'at', { at: '**:30', tz: 'Europe/Berlin' });
clock.cron('*/20 * * * * *', 'cron', { if: (due) => due.minute % 2 === 0 });

for (let tick = 1; tick <= 1_000_000; tick++) {
  await clock.tick(new Date(Date.UTC(2030, 2, 5, 0, 0, tick)));
  if (tick % 250_000 > 0) continue;
  console.log(`| ${tick.toLocaleString('en')} | ${Math.round(process.memoryUsage.rss() / 2 ** 20)} MB |`);
}
await clock.stop();
