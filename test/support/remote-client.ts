import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { NODE } from './process.js';

const PROGRAM = `const [entry, store] = process.argv.slice(1);
const client = await (await import(entry)).connect(store);
process.on('message', async ({ id, method, args }) => {
  const [owner, name] = method.startsWith('schedules.') ? [client.schedules, method.slice(10)] : [client, method];
  try {
    process.send({ id, value: await owner[name](...args) });
  } catch (error) {
    process.send({ id, error: error.message });
  }
});
process.on('disconnect', () => process.exit());
process.send({});`;

/**
 * An application that has called `connect` of the package in `root`, and stays connected until `end`.
 * `call('schedules.set', schedule)` calls a method of its client.
 */
export async function remoteClient(root, store, env = {}) {
  const entry = pathToFileURL(join(root, 'dist/index.js')).href;
  const child = spawn(NODE, ['--input-type=module', '-e', PROGRAM, entry, store], {
    env: { ...process.env, ...env },
    stdio: ['ignore', 'inherit', 'inherit', 'ipc'],
  });
  const exited = once(child, 'exit');
  const gone = exited.then(() => ({ error: 'The application has ended' }));
  const waiting = new Map();
  child.on('message', (answer) => waiting.get(answer.id)?.(answer));

  async function answerTo(id) {
    const { value, error } = await Promise.race([new Promise((resolve) => waiting.set(id, resolve)), gone]);
    if (error !== undefined) throw new Error(error);
    return value;
  }

  await answerTo(undefined);
  return {
    call(method, ...args) {
      const id = waiting.size;
      child.send({ id, method, args });
      return answerTo(id);
    },
    async end() {
      if (child.connected) child.disconnect();
      await exited;
    },
  };
}
