// The thread that a Heartbeat starts. It keeps one connection, whose end tells the server of a crash.
import { setTimeout as sleep } from 'node:timers/promises';
import { parentPort, workerData } from 'node:worker_threads';
import { Connections } from './connections.js';
import { type Beating, beat, restOf } from './heartbeat.js';
import { LIMIT } from './settings.js';

const { beating, validUntil } = workerData as { beating: Beating; validUntil: BigInt64Array };
const connections = new Connections(beating.url);

// Connect first, so that the first beat does not clear the backend pid that is on record.
await connections.transaction([['SELECT 1']], LIMIT).catch(() => {});
for (let told = false, failures = 0; Atomics.load(validUntil, 0) > 0n; ) {
  const { backend } = connections;
  const answered = await beat(connections, beating, validUntil, backend);
  if (answered !== told) parentPort?.postMessage(answered);
  told = answered;
  failures = answered ? 0 : failures + 1;
  // A failure is soon tried again, but a server that goes on refusing is not pestered.
  const rest = restOf(beating) / (failures > 0 && failures <= 10 ? 5 : 1);
  // After a reconnection, beat again at once to record the new backend pid.
  if (!answered || backend === connections.backend) await sleep(rest);
}
