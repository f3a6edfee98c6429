import type { Flags } from '../../../api/host/flags.js';
import { readName } from '../../../define/readers.js';
import { DEFAULT_QUEUE } from '../../../run/execution/broker.js';
import { UsageError } from '../../../util/errors.js';
import { loadClock } from '../../clock-file.js';
import { runUntilStopped } from './run.js';

const CONCURRENCY = 10;

export async function work(file: string, flags: Flags): Promise<number> {
  const clock = await loadClock(file, flags, 'run');
  const { config } = clock.declarations;
  if (!config.workers) {
    throw new UsageError(
      'This clock has no workers. Give it and each worker the same redis:// or postgres:// URL, with configure({ workers }), --workers or CLOCKWORK_WORKERS.',
    );
  }
  const queue = readName(
    flags.queue ?? (process.env.CLOCKWORK_QUEUE?.trim() || config.queue) ?? DEFAULT_QUEUE,
    '--queue',
  );
  return runUntilStopped(clock, {
    queue,
    concurrency: Number.isFinite(config.concurrency) ? (config.concurrency as number) : CONCURRENCY,
  });
}
