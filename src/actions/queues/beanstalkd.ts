import { connect } from 'node:net';
import type { Action } from '../../define/public-types.js';
import { wholeNumber } from '../../define/readers.js';
import { type Period, parseDuration } from '../../time/period.js';
import { UsageError } from '../../util/errors.js';
import { quote } from '../../util/text.js';
import { brokerUrl, type QueueOptions, readQueueOptions } from './arguments.js';
import { queueAction } from './broker.js';

export interface BeanstalkdOptions extends QueueOptions {
  /** The tube. Default: `'default'`, which a worker watches unless it says otherwise. */
  tube?: string;
  /** From 0, the most urgent, to 4294967295. Default: 1024, the lowest value that is not urgent. */
  priority?: number;
  /** How long a worker may hold the job before another worker gets it. Default: `'1 minute'`. */
  ttr?: Period;
}

const EXAMPLE = 'beanstalk://host:11300';
const TUBE = /^(?!-)[\w+/;.$()-]{1,200}$/;
const MAX_PRIORITY = 2 ** 32 - 1;
/** The longest possible reply to `use` or `put`. */
const MAX_REPLY = 224;
const REFUSALS = new Map([
  [
    'JOB_TOO_BIG',
    'the message is over the size limit. Start beanstalkd with -z 131072, or send smaller args.',
  ],
  ['DRAINING', 'the server is draining, and takes no new jobs'],
  ['OUT_OF_MEMORY', 'the server is out of memory'],
  ['BURIED', 'the server is out of memory, and buried the job'],
]);

/**
 * An action that puts each run in a beanstalkd tube, and needs no client package. With `retries`, a run
 * arrives at least once.
 */
export function beanstalkd(url: string, options: BeanstalkdOptions = {}): Action {
  const address = brokerUrl('beanstalkd', url, ['beanstalk:', 'beanstalkd:'], EXAMPLE);
  if (address.username || address.password || address.pathname.length > 1 || address.search) {
    throw new UsageError(
      `beanstalkd() takes only a host and a port in its URL. Write beanstalkd('${EXAMPLE}', { tube: 'name' }).`,
    );
  }
  const readers = { tube: readTube, priority: wholeNumber(0, MAX_PRIORITY), ttr: readSeconds };
  const {
    tube = 'default',
    priority = 1024,
    ttr = 60,
    timeout,
  } = readQueueOptions(options, readers, 'beanstalkd()');

  return queueAction({
    name: `beanstalkd at ${address.host}`,
    timeout,
    async connect(released) {
      const ask = open(address, released);
      expect('USING', await ask(`use ${tube}`));
      return async (message) => {
        const body = JSON.stringify(message);
        expect('INSERTED', await ask(`put ${priority} 0 ${ttr} ${Buffer.byteLength(body)}\r\n${body}`));
      };
    },
  });
}

function readTube(value: unknown): string {
  if (typeof value === 'string' && TUBE.test(value)) return value;
  throw new UsageError(
    `tube ${quote(value)} is not a name for beanstalkd. ` +
      'Write up to 200 ASCII letters, digits and any of +/;.$_()- with no hyphen first.',
  );
}

function readSeconds(value: unknown, option: string): number {
  return Math.ceil(parseDuration(value, option) / 1000);
}

/** Returns a function that sends a command and awaits its reply. Commands may overlap: replies keep order. */
function open({ hostname, port }: URL, released: AbortSignal): (command: string) => Promise<string> {
  const host = hostname.replace(/^\[|\]$/g, '');
  const socket = connect({ host, port: Number(port || 11300), noDelay: true, signal: released });
  const waiting: { resolve(reply: string): void; reject(error: Error): void }[] = [];
  let failure: Error | undefined;
  let unread = '';

  const fail = (error: Error) => {
    failure ??= error;
    for (const { reject } of waiting.splice(0)) reject(failure);
  };
  socket.on('error', fail).on('close', () => fail(new Error('the server closed the connection')));
  socket.setEncoding('latin1').on('data', (text: string) => {
    const replies = (unread + text).split('\r\n');
    unread = replies.pop() ?? '';
    for (const reply of replies) waiting.shift()?.resolve(reply);
    if (unread.length > MAX_REPLY) socket.destroy(unexpected(unread));
  });

  return (command) =>
    new Promise((resolve, reject) => {
      if (failure) return reject(failure);
      waiting.push({ resolve, reject });
      socket.write(`${command}\r\n`);
    });
}

function expect(wanted: string, reply: string): void {
  const [status = ''] = reply.split(' ');
  if (status === wanted) return;
  const refusal = REFUSALS.get(status);
  throw refusal ? new Error(refusal) : unexpected(reply);
}

function unexpected(reply: string): Error {
  return new Error(`unexpected reply ${quote(reply)}`);
}
