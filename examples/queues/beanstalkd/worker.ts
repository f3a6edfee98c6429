// node --import tsx examples/queues/beanstalkd/worker.ts
import { connect } from 'node:net';
import { createInterface } from 'node:readline';
import type { QueueMessage } from 'clockwork/queues';

const { hostname, port } = new URL(process.env.BEANSTALK_URL ?? 'beanstalk://127.0.0.1:11300');
const socket = connect(Number(port || 11300), hostname);
socket.write('watch jobs\r\nignore default\r\nreserve\r\n');

// A job comes as "RESERVED <id> <bytes>" and then its body, which from clockwork is one line of JSON.
let id: string | undefined;
for await (const line of createInterface({ input: socket, crlfDelay: Infinity })) {
  if (id === undefined) {
    id = /^RESERVED (\d+)/.exec(line)?.[1];
    continue;
  }
  const { job, due, args }: QueueMessage = JSON.parse(line);
  console.log(`Working on ${job}, due ${due}`, args ?? '');
  socket.write(`delete ${id}\r\nreserve\r\n`);
  id = undefined;
}
