// Pings a dead man's switch at PING_URL after each success, and posts each error to ERRORS_URL.
import { every, on } from 'clockwork';

const { PING_URL, ERRORS_URL } = process.env;

async function post(url: string, body: unknown): Promise<void> {
  const response = await fetch(url, {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    body: JSON.stringify(body),
    signal: AbortSignal.timeout(10_000),
  });
  await response.body?.cancel();
  if (!response.ok) throw new Error(`${new URL(url).host} answered ${response.status}`);
}

// The switch raises the alarm when pings stop, whether the job, the clock or the whole machine is at fault.
on('afterRun', async (run, outcome) => {
  if (PING_URL && outcome === 'succeeded')
    await post(`${PING_URL}/${encodeURIComponent(run.job)}`, { id: run.id });
});

// With no `run`, the trouble is the clock's own, such as a store that is out of reach.
on('error', async ({ name, message, stack }, run) => {
  if (ERRORS_URL)
    await post(ERRORS_URL, { name, message, stack, job: run?.job, id: run?.id, attempt: run?.attempt });
});

// A run starts only once it is on record, so this one proves the clock and its store.
every('1 minute', 'heartbeat', () => {});

every('1 hour', 'always.fails', () => {
  throw new Error('this shows what a report looks like');
});
