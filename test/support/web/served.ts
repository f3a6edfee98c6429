import { request } from 'node:http';
import { text } from 'node:stream/consumers';
import { expect } from 'vitest';
import { clockwork } from '../process.js';

/** Starts `command` in `dir` with a server on a free port, and waits until it is ticking, standing by or working. */
export async function served(dir, { http = '0', args = [], env = {}, command = ['clock.js'] } = {}) {
  const clock = clockwork(dir, [...command, '--http', http, ...args], { env });
  await clock.sees(/Serving on \S+\n/);
  const port = Number(/Serving on \S+:(\d+)/.exec(clock.output)[1]);
  // Not fetch, which will not send a Host of our choosing.
  const get = (path, { body, ...options } = {}) =>
    new Promise((resolve, reject) => {
      const answered = async (response) =>
        resolve({ status: response.statusCode, headers: response.headers, body: await text(response) });
      request({ host: '127.0.0.1', port, path, agent: false, ...options }, answered)
        .on('error', reject)
        .end(body);
    });
  await expect.poll(async () => (await get('/healthz')).status).toBe(200);
  return Object.assign(clock, {
    port,
    url: `http://127.0.0.1:${port}`,
    get,
    post: (path, options) => get(path, { method: 'POST', ...options }),
    json: async (path) => JSON.parse((await get(path)).body),
    /** Each sample of /metrics by its name and labels, without the prefix and the clock's own label. */
    async metrics() {
      const samples = (await get('/metrics')).body.matchAll(/^clockwork_(.*) (\S+)$/gm);
      const plain = (name) => name.replace(/clock="clock",|,clock="clock"|\{clock="clock"\}/, '');
      return Object.fromEntries(Array.from(samples, ([, name, value]) => [plain(name), Number(value)]));
    },
  });
}

/** Waits until `count` runs have finished. */
export function settled(clock, count) {
  const finished = async () =>
    (await clock.json('/api/history?limit=1000')).filter((run) => run.finished).length;
  return expect.poll(finished).toBe(count);
}
