// clockwork examples/queues/bullmq/clock.ts
import { Queue } from 'bullmq';
import { configure, every, handler } from 'clockwork';
import { bullmq } from 'clockwork/queues';

const connection = { url: process.env.REDIS_URL ?? 'redis://127.0.0.1:6379' };

// BullMQ drops a second copy of a run, so trying again is safe.
configure({ retries: 10 });
handler(bullmq(() => new Queue('jobs', { connection, defaultJobOptions: { removeOnComplete: 1000 } })));

every('10 seconds', 'feeds.refresh');
every('1 day', 'invoices.send', { at: '02:00', tz: 'Europe/Berlin', args: { region: 'eu' } });
