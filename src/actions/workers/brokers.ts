// The brokers that carry attempts to workers. Their clients are packages that the user adds.
import { hash } from 'node:crypto';
import type { Declarations } from '../../define/declarations.js';
import type { Broker, BrokerParts } from '../../run/execution/broker.js';
import { bullmqBroker } from './bullmq.js';
import { pgBossBroker } from './pg-boss.js';

/** Refuses a client that is missing or unfit. It connects when it is first used. */
export function brokerFor(
  { config, folder }: Declarations,
  application: string | undefined,
  parts: Pick<BrokerParts, 'trouble'>,
): Broker {
  const url = config.workers as string;
  // Applications, and clocks, that share a broker do not meet. Brokers are strict about names, so the digest tells them apart.
  const nameOf = (queue: string) =>
    `clockwork-${`${config.name}-${queue}`.replace(/[^\w-]/g, '_').slice(0, 60)}-${hash('sha256', `${application}\n${config.name}\n${queue}`).slice(0, 8)}`;
  return (/^redis/i.test(url) ? bullmqBroker : pgBossBroker)({ url, folder, nameOf, ...parts });
}
