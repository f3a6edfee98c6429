// The entry point of an isolated child. It loads the clock file, and runs the attempts that it is sent.
import { once } from 'node:events';
import { inspect } from 'node:util';
import {
  errorOf,
  type FromChild,
  NotInFile,
  type Thrown,
  type ToChild,
  thrownOf,
} from '../../actions/isolate/messages.js';
import type { Declarations, Surroundings } from '../../define/declarations.js';
import * as api from '../../index.js';
import { inThread } from '../../run/execution/in-thread.js';
import { type Message, sourceFor } from '../../run/execution/message.js';
import { failureOf } from '../../run/failure.js';
import { LiveRun } from '../../run/live-run.js';
import { RunContext } from '../../run/run-context.js';
import { ActionRegistry } from '../../schedule/action-registry.js';
import type { Level, Log } from '../../util/log.js';
import { isAlive, pidOf, signalGroup } from '../../util/process.js';
import { quote } from '../../util/text.js';
import { evaluate } from '../evaluate.js';
import { complain, exit } from './exit.js';

const send = process.send?.bind(process) as (message: FromChild) => void;
/** The commands that the attempt has started, each in a process group of its own. */
const started: string[] = [];
/** The callbacks that wait for the clock's answers, by question number. */
const asking = new Map<number, (answer: { value?: unknown; thrown?: Thrown }) => void>();
let questions = 0;
let controller: AbortController | undefined;

// Some supervisors signal every process. The clock decides when this child ends, and the child never outlives it.
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => {});
process.on('disconnect', () => {
  // Kill the commands that this child started, or they would keep running beside the retry.
  for (const identity of started) if (isAlive(identity)) signalGroup(pidOf(identity), 'SIGKILL');
  signalGroup(process.pid, 'SIGKILL');
  process.exit(1);
});
process.on('unhandledRejection', (error) =>
  console.error('A promise was rejected with nothing to catch it:', error),
);

const [surroundings] = (await once(process, 'message')) as [Surroundings];
// The file's own messages, such as the 'ready' that pm2 waits for, are not for the clock.
process.send = () => true;
const declarations: Declarations = await evaluate(surroundings.file as string, api, surroundings).catch(
  (error: unknown) => exit(complain(error)),
);
const actions = new ActionRegistry(declarations);

process.on('message', async (message: ToChild) => {
  if ('abort' in message) return controller?.abort(errorOf(message.abort));
  if ('answer' in message) return asking.get(message.answer)?.(message);
  try {
    const { fanned } = await execute(message.order, logOf(message.levels));
    send({ done: true, fanned });
  } catch (thrown) {
    send({ done: true, thrown: thrownOf(failureOf(thrown).error) });
  }
});
send({ ready: true });

async function execute(order: Message, log: Log): Promise<LiveRun> {
  const callable = actions.find(order);
  if (!callable) {
    throw new NotInFile(
      `The clock file, as its child process loaded it, has no job ${quote(order.job)}${order.rivals ? ' with this schedule' : ''}. With "isolate", declare it as the file loads.`,
    );
  }
  controller = new AbortController();
  started.length = 0;
  const source = sourceFor(order, callable, declarations);
  const run = LiveRun.isolated(source, { ...order, ...order.own });
  const tasks: Promise<unknown>[] = [];
  const context = new RunContext({
    run,
    log,
    signal: controller.signal,
    folder: declarations.folder,
    declarations,
    memory: { save: (_run, save) => ask(save), previous: () => ask() },
    adopt: ({ identity }) => identity && started.push(identity),
    print: (print) => send({ print }),
    track: (task) => void tasks.push(task),
  });
  try {
    await inThread.execute({ run, context, arounds: declarations.hooks.arounds });
  } finally {
    await Promise.all(tasks);
    // Code that the action left running must not act for the next attempt in this process.
    Object.assign(run, { phase: 'ended' });
  }
  return run;
}

function ask<T>(save?: string): Promise<T> {
  const question = ++questions;
  send({ question, save });
  return new Promise((resolve, reject) =>
    asking.set(question, ({ value, thrown }) => {
      asking.delete(question);
      return thrown ? reject(errorOf(thrown)) : resolve(value as T);
    }),
  );
}

function logOf(levels: Level[]): Log {
  return {
    shows: (level) => levels.includes(level),
    write(level, message, { err, own, ...fields } = {}) {
      send({ log: [level, message, { ...fields, own: own && asJson(own), err: err && thrownOf(err) }] });
    },
  };
}

function asJson(fields: object): object {
  try {
    return JSON.parse(JSON.stringify(fields));
  } catch {
    return { fields: inspect(fields, { breakLength: Infinity }) };
  }
}
