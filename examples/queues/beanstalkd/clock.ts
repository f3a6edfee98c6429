// clockwork examples/queues/beanstalkd/clock.ts
import { configure, every, handler } from 'clockwork';
import { beanstalkd } from 'clockwork/queues';

// With retries a run arrives at least once. A worker knows a second copy by its runId.
configure({ retries: 10 });
handler(beanstalkd(process.env.BEANSTALK_URL ?? 'beanstalk://127.0.0.1:11300', { tube: 'jobs' }));

every('10 seconds', 'feeds.refresh');
every('1 day', 'invoices.send', { at: '02:00', tz: 'Europe/Berlin', args: { region: 'eu' } });
