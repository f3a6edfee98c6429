// node --import tsx examples/queues/bullmq/worker.ts
import { Worker } from 'bullmq';
import type { QueueMessage } from 'clockwork/queues';

const connection = { url: process.env.REDIS_URL ?? 'redis://127.0.0.1:6379' };

const worker = new Worker<QueueMessage>(
  'jobs',
  async ({ data: { job, due, args } }) => console.log(`Working on ${job}, due ${due}`, args ?? ''),
  { connection },
);
worker.on('error', (error) => console.error(error.message));

process.once('SIGTERM', () => worker.close());
