// node --import tsx examples/queues/rabbitmq/worker.ts
import amqplib from 'amqplib';
import type { QueueMessage } from 'clockwork/queues';

const connection = await amqplib.connect(process.env.AMQP_URL ?? 'amqp://127.0.0.1:5672');
const channel = await connection.createChannel();
await channel.assertQueue('jobs', { durable: true });
await channel.prefetch(1);

await channel.consume('jobs', (delivery) => {
  if (!delivery) return;
  const { job, due, args }: QueueMessage = JSON.parse(delivery.content.toString());
  console.log(`Working on ${job}, due ${due}`, args ?? '');
  channel.ack(delivery);
});

process.once('SIGTERM', () => connection.close());
