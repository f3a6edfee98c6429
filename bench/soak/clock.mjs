// The clock file of the soak. Each action's first act is to write down that it has started.
import { appendFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { configure, cron, every } from 'clockwork';

const { SOAK_NOTES, SOAK_HOST, SOAK_KEEP } = process.env;
configure({ lease: '1s', grace: '1s', keep: { runs: Number(SOAK_KEEP) } });

function note({ id, job, due, attempt }) {
  const entry = {
    id,
    job,
    due: due.toMillis(),
    attempt,
    host: SOAK_HOST,
    at: Number(process.hrtime.bigint() / 1_000_000n),
  };
  appendFileSync(SOAK_NOTES, `${JSON.stringify(entry)}\n`);
}

every('1s', 'latest', (_job, run) => note(run));
cron('* * * * * *', 'skip', { catchUp: 'skip', tz: 'America/New_York' }, (_job, run) => note(run));
cron('* * * * * *', 'all', { catchUp: 'all', catchUpWithin: '5s' }, (_job, run) => note(run));
every('1s', 'slow', (_job, run) => {
  note(run);
  return sleep(1500, undefined, { signal: run.signal });
});
every('1s', 'retried', { retries: 2, overlap: 'allow' }, (_job, run) => {
  note(run);
  if (run.attempt === 1 && run.due.second % 3 === 0) throw new Error('planned');
});
// These spread writes over the whole second, for faults to land in.
for (let n = 0; n < 15; n++) every('1s', `jittered${n}`, { jitter: '1s' }, (_job, run) => note(run));
