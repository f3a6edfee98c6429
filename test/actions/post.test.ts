import { expect, test } from 'vitest';
import { Clock, post } from '../../src/index.js';
import { simulateClock } from '../../src/testing.js';
import { application } from '../support/application.js';
import { webReceiver } from '../support/servers/receivers.js';

/** Runs one job with two retries against a server that gives `status`. */
async function answered(status, job = 'a') {
  const receiver = await webReceiver(({ url, headers }, response) =>
    response.writeHead(status, { location: '/other' }).end(`${url.pathname} ${headers['x-key']}`),
  );
  const clock = new Clock({ tz: 'UTC' });
  clock.job(job, { retries: 2 }, post(`${receiver.origin}/s3cret-path`, { headers: { 'X-Key': 'hunter2' } }));
  const simulated = await simulateClock(clock, { from: '2030-01-01' });
  await simulated.client.enqueue(job, { n: 7 });
  const [run] = await simulated.pass('1m');
  return { receiver, run, id: (await simulated.client.history())[0].id };
}

test('sends the run as JSON, with its id as the key', async () => {
  const { receiver, run, id } = await answered(204, '請求 100%');
  expect(run.outcome).toBe('succeeded');
  expect(receiver.json()).toEqual([
    { job: '請求 100%', runId: id, due: '2030-01-01T00:00:00.000Z', args: { n: 7 } },
  ]);
  const [{ method, headers }] = receiver.requests;
  expect([
    method,
    headers['content-type'],
    headers['x-key'],
    decodeURIComponent(headers['idempotency-key']),
  ]).toEqual(['POST', 'application/json', 'hunter2', id]);
});

test.each([
  [302, 1],
  [400, 1],
  [404, 1],
  [408, 3],
  [429, 3],
  [500, 3],
])('a %i has %i attempts, all alike, and its error has no secret', async (status, attempts) => {
  const { receiver, run } = await answered(status);
  const sent = receiver.requests.map(({ headers, body }) => headers['idempotency-key'] + body);
  expect(sent).toEqual(Array(attempts).fill(sent[0]));
  expect(run.error.message).toBe(
    `The POST to ${new URL(receiver.origin).host} failed: it answered ${status}: /*** ***`,
  );
});

test.each([429, 503])('the retry after a %i follows Retry-After', async (status) => {
  const receiver = await webReceiver((_, response) =>
    response.writeHead(status, { 'retry-after': '120' }).end(),
  );
  const app = await application((file) => file.every('1 day', 'a', { retries: 1 }, post(receiver.origin)));
  const latest = () => app.time.pass(1).then(async () => (await app.client.history())[0]);
  await expect.poll(latest).toMatchObject({ willRetry: true });
  await app.time.pass('110s');
  expect(await latest()).toMatchObject({ attempt: 1 });
  await app.time.pass('15s');
  await expect.poll(latest).toMatchObject({ attempt: 2, outcome: 'failed' });
});

test('a timeout ends the request', async () => {
  let isClosed = false;
  const receiver = await webReceiver((_, response) =>
    response.on('close', () => {
      isClosed = true;
    }),
  );
  const app = await application((file) => file.every('1 day', 'a', { timeout: '1m' }, post(receiver.origin)));
  await expect.poll(() => receiver.requests.length).toBe(1);
  await app.time.pass('62s');
  await expect.poll(() => isClosed).toBe(true);
  expect(await app.client.history()).toMatchObject([{ outcome: 'timed-out' }]);
});

test.each([
  [undefined, {}, 'Is a variable not set?'],
  ['file:///etc/hosts', {}, 'is not a URL that can be used'],
  ['http://127.0.0.1', { header: {} }, 'Did you mean "headers"?'],
  ['http://127.0.0.1', { headers: new Headers() }, 'must map names to text'],
  ['http://127.0.0.1', { headers: { a: undefined } }, 'Is a variable not set?'],
  ['http://127.0.0.1', { headers: { a: 'b\r\nc: d' } }, 'one line'],
  ['http://127.0.0.1', { headers: { 'a b': 'c' } }, 'cannot name a header'],
])('a mistake is refused at once: %#', (url, options, message) => {
  expect(() => post(url, options)).toThrow(message);
});
