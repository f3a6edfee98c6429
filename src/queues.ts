// The entry of `clockwork/queues`: actions that hand a run to a queue, whose workers do the work.

export type { QueueOptions } from './actions/queues/arguments.js';
export { type BeanstalkdOptions, beanstalkd } from './actions/queues/beanstalkd.js';
export { type BullmqOptions, type BullmqQueue, bullmq } from './actions/queues/bullmq.js';
export type { QueueMessage } from './actions/queues/message.js';
export { type Boss, type PgBossOptions, pgBoss } from './actions/queues/pg-boss.js';
export { type RabbitmqOptions, rabbitmq } from './actions/queues/rabbitmq.js';
