import { once } from 'node:events';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { json } from 'node:stream/consumers';
import { expect, onTestFinished, test } from 'vitest';
import { connect } from '../../src/client.js';
import { clockFile, moreNotes, notes } from '../support/clock-files.js';
import { clockwork, folder, ROOT } from '../support/process.js';

test('the example pings for a success and reports a failure', async () => {
  const heard = {};
  const server = createServer(async (request, response) => {
    heard[request.url] = await json(request);
    response.end();
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  const url = `http://127.0.0.1:${server.address().port}`;
  const env = { PING_URL: `${url}/ping`, ERRORS_URL: `${url}/errors` };
  const clock = clockwork(folder(), [join(ROOT, 'examples/monitored.ts'), '--store', 'memory'], { env });
  await clock.sees('Finished heartbeat');
  await clock.sees('Exception');
  await clock.stop();
  expect(heard).toEqual({
    '/ping/heartbeat': { id: expect.stringMatching(/^heartbeat~/) },
    '/errors': expect.objectContaining({
      job: 'always.fails',
      attempt: 1,
      stack: expect.stringContaining('monitored.ts'),
    }),
  });
});

test("the alert hook gets the ids of eight customers' schedules that fail together", async () => {
  const dir = folder({
    'clock.mjs': clockFile(`job('report', () => { throw new Error('no luck'); });
on('alert', (alert) => note(JSON.stringify(alert)));`),
  });
  const ids = Array.from({ length: 8 }, (_, n) => `report:${n}`);
  const client = await connect(join(dir, 'state.db'), { create: true });
  const at = new Date();
  for (const id of ids) await client.schedules.set({ id, job: 'report', at });
  await client.close();
  clockwork(dir, ['clock.mjs', '--store', 'state.db']);
  await moreNotes(dir);
  const alert = JSON.parse(notes(dir)[0]);
  expect([alert.count, alert.jobs, alert.schedules.sort()]).toEqual([8, ['report'], ids]);
});
