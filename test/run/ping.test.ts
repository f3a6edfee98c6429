import { describe, expect, test } from 'vitest';
import { monitorAt, readPing } from '../../src/define/destinations.js';
import { Clock } from '../../src/index.js';
import { webReceiver } from '../support/servers/receivers.js';

const UUID = /^[\da-f]{8}-[\da-f]{4}-4[\da-f]{3}-8[\da-f]{3}-[\da-f]{12}$/;

/** Does one tick of a job that pings, and gives what was logged. */
async function tick(options, action, before = (_clock) => {}) {
  const logs = [];
  const note = (line) => logs.push(line);
  const clock = new Clock({ store: 'memory', logger: { info: note, warn: note, error: note } });
  before(clock);
  clock.every('1h', 'a', options, action);
  await clock.tick();
  await clock.stop();
  return logs.join('\n');
}
const paths = ({ requests }) => requests.map(({ url }) => url.pathname);

describe('ping', () => {
  test('tells of the start and the success, which share an id and keep the query', async () => {
    const monitor = await webReceiver();
    await tick({ ping: `${monitor.origin}/key/slug?create=1` }, (_job, run) => run.log.info('3 sent'));
    expect(paths(monitor)).toEqual(['/key/slug/start', '/key/slug']);
    const [start, end] = monitor.requests;
    expect(Object.fromEntries(start.url.searchParams)).toEqual({
      create: '1',
      rid: expect.stringMatching(UUID),
    });
    expect([end.url.search, end.body]).toEqual([start.url.search, '3 sent\n']);
  });

  test('raises the alarm only when no attempt is left', async () => {
    const monitor = await webReceiver();
    await tick(
      { ping: `${monitor.origin}/x/`, retries: 1, timeout: '10ms' },
      (_job, { signal }) => new Promise((resolve) => signal.addEventListener('abort', resolve)),
    );
    expect(paths(monitor)).toEqual(['/x/start', '/x/log', '/x/start', '/x/fail']);
    expect(monitor.requests[3].body).toBe('TimeoutError: timed out after 10 ms');
  });

  test.each([
    [
      '',
      '/api/push/T?status=up&msg=OK',
      ['GET /api/push/T?status=down&msg=Error%3A+no'],
      ['GET /api/push/T?status=up&msg=OK'],
    ],
    ['Kuma+', '/T', ['GET /T?status=down&msg=Error%3A+no'], ['GET /T?status=up']],
    ['', '/api/v1/heartbeat/T', ['POST /api/v1/heartbeat/T/fail'], ['POST /api/v1/heartbeat/T']],
    [
      'cronitor+',
      '/p/K/a?state=complete',
      ['GET /p/K/a?state=run&series=ID', 'GET /p/K/a?state=fail&series=ID&message=Error%3A+no'],
      ['GET /p/K/a?state=run&series=ID', 'GET /p/K/a?state=complete&series=ID'],
    ],
  ])('of %s…%s says only what that monitor has a word for', async (prefix, path, ...expected) => {
    for (const [index, failures] of [2, 1].entries()) {
      const { origin, requests } = await webReceiver();
      await tick({ ping: prefix + origin + path, retries: 1, backoff: '1ms' }, (_job, { attempt }) => {
        if (attempt <= failures) throw new Error('no');
      });
      const id = requests[0].url.searchParams.get('series');
      expect(
        requests.map(({ method, url }) => `${method} ${url.pathname}${url.search.replace(id, 'ID')}`),
      ).toEqual(expected[index]);
    }
  });

  test.each([
    ['https://cronitor.link/p/KEY/job', 'cronitor'],
    ['https://uptime.betterstack.com/api/v1/heartbeat/T', 'betterstack'],
    ['https://status.example.com/kuma/api/push/T?status=up', 'kuma'],
    ['https://hc-ping.com/key/slug', 'healthchecks'],
    ['healthchecks+https://example.com/api/push/T', 'healthchecks'],
  ])('%s is for %s', (url, monitor) => expect(monitorAt(readPing(url, 'ping')).monitor).toBe(monitor));

  test('warns of a check that Healthchecks does not know, though it answers 200', async () => {
    const monitor = await webReceiver((_, response) => response.end('OK (not found)'));
    expect(await tick({ ping: monitor.origin }, () => {})).toContain('it answered 404: OK (not found)');
  });

  test('says nothing of a run that is vetoed', async () => {
    const monitor = await webReceiver();
    const logs = await tick(
      { ping: monitor.origin },
      () => {},
      (clock) => clock.on('beforeRun', () => false),
    );
    expect([logs, monitor.requests]).toEqual([expect.stringContaining('vetoed'), []]);
  });

  test('tries again, fails no run, and shows its URL in no log', async () => {
    const monitor = await webReceiver((_, response) =>
      response.writeHead(monitor.requests.length < 3 ? 503 : 200, { 'retry-after': '0.01' }).end(),
    );
    const ping = `${monitor.origin}/hunter2`;
    const logs = await tick({ ping }, (_job, run) => run.log.info(`curl ${ping}/fail`));
    expect(paths(monitor)).toEqual(['/hunter2/start', '/hunter2', '/hunter2']);
    expect(logs).toMatch(/Finished a[\s\S]*The ping of a did not reach 127.0.0.1:\d+: it answered 503/);
    expect(logs + monitor.requests[2].body).not.toContain('hunter2');
  });

  test('that is no URL is refused where it is written, without being shown', () => {
    expect(() => new Clock().every('1h', 'a', { ping: 'hc-ping.com/hunter2' }, () => {})).toThrow(
      /^ping is not a URL(?!.*hunter2)/,
    );
  });
});
