// Ticks a second apart, across a change of the clocks. It prints the size of the heap after every 10,000.
import { Clock } from '../../dist/index.js';

const quiet = () => {};
const clock = new Clock({ tz: 'America/New_York', logger: { info: quiet, warn: quiet, error: quiet } });
clock.handler((_job, run) => run.due.hour);
clock.every('10s', 'interval');
clock.every('1h', 'at', { at: '**:30', tz: 'Europe/Berlin' });
clock.cron('*/20 * * * * *', 'cron', { if: (due) => due.minute % 2 === 0 });

for (let tick = 1; tick <= 100_000; tick++) {
  await clock.tick(new Date(Date.UTC(2030, 2, 9, 12, 0, tick)));
  if (tick % 10_000 > 0) continue;
  globalThis.gc();
  console.log(process.memoryUsage().heapUsed);
}
await clock.stop();
