// clockwork examples/queues/rabbitmq/clock.ts
import { configure, every, handler } from 'clockwork';
import { rabbitmq } from 'clockwork/queues';

// With retries a run arrives at least once. A worker knows a second copy by its runId.
configure({ retries: 10 });
handler(rabbitmq(process.env.AMQP_URL ?? 'amqp://127.0.0.1:5672', { queue: 'jobs' }));

every('10 seconds', 'feeds.refresh');
every('1 day', 'invoices.send', { at: '02:00', tz: 'Europe/Berlin', args: { region: 'eu' } });
