import { configure, cron, on } from 'clockwork';
import { action, define, loaded, work, ZONE } from './probe.mjs';

// History is full after 100 seconds, where the default would take 1,000.
if (work === 'sustained') configure({ keep: { runs: 100 } });
define((expression, name) => cron(expression, name, { tz: ZONE }, action));

let ticks = 0;
on('afterTick', () => {
  if (ticks++ === 0) void loaded();
});
