// The brokers that carry attempts to workers. Their clients are packages that the user adds.
import { hash } from 'node:crypto';
import type { Declarations } from '../../define/declarations.js';
import type { Broker, BrokerParts } from '../../run/execution/broker.js';
import { bullmqBroker } from './bullmq.js';
import { pgBossBroker } from './pg-boss.js';

/** Makes the broker, which connects at its first use. A missing or unsupported client package is refused. */
export function brokerFor(
  { config, folder }: Declarations,
  application: string | undefined,
  parts: Pick<BrokerParts, 'trouble'>,
): Broker {
  const url = config.workers as string;
  // The hash keeps the queues of different applications and clocks apart, even if their names are cut.
  const nameOf = (queue: string) =>
    `clockwork-${`${config.name}-${queue}`.replace(/[^\w-]/g, '_').slice(0, 60)}-${hash('sha256', `${application}\n${config.name}\n${queue}`).slice(0, 8)}`;
  return (/^redis/i.test(url) ? bullmqBroker : pgBossBroker)({ url, folder, nameOf, ...parts });
}
