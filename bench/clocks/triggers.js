// Many calls of `client.trigger` that wait at once.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { connect } from '../../dist/index.js';
import { BIN, duration, end, heading, node, row, scratch, sees, target } from '../support.js';

export async function triggers(postgres, { size = 50_000 }) {
  heading('Triggers that wait at once', ['Store', '`overlap`', 'Triggers', 'Succeeded', 'All over after']);
  let lost = 0;
  for (const name of postgres ? ['SQLite', 'PostgreSQL'] : ['SQLite']) {
    for (const [overlap, count] of [
      ['allow', size],
      ['skip', size],
    ]) {
      const cwd = scratch();
      const store = name === 'SQLite' ? join(cwd, 'clock.db') : await postgres.database();
      writeFileSync(
        join(cwd, 'clock.js'),
        `job('a', { overlap: '${overlap}' }, () => {}); configure({ concurrency: Infinity, keep: { runs: 100000 } });`,
      );
      const clock = node([BIN, 'clock.js', '--store', store], { cwd, stdio: ['ignore', 'pipe', 'inherit'] });
      await sees(clock, 'Nothing is scheduled');
      clock.stdout.resume();
      const client = await connect(store);
      const began = performance.now();
      const runs = await Promise.all(
        Array.from({ length: count }, (_, args) => client.trigger('a', { args })),
      );
      const succeeded = runs.filter(
        ({ outcome, args }, number) => outcome === 'succeeded' && args === number,
      ).length;
      row(
        name,
        overlap,
        count.toLocaleString('en'),
        succeeded.toLocaleString('en'),
        duration(performance.now() - began),
      );
      lost += count - succeeded;
      await client.close();
      await end(clock);
    }
  }
  target('Every trigger runs', lost === 0, `${lost} did not`);
}
