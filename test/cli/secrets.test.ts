// No secret reaches a span, a process list, a log, an alert or an HTTP answer.
import { readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { connect } from '../../src/index.js';
import { clockFile, notes } from '../support/clock-files.js';
import { clockwork, folder, ROOT, report } from '../support/process.js';
import { INITDB, startPostgres } from '../support/servers/postgres.js';
import { webReceiver } from '../support/servers/receivers.js';
import { served, settled } from '../support/web/served.js';

const TRACING = `
  const { NodeTracerProvider, SimpleSpanProcessor } = require('@opentelemetry/sdk-trace-node');
  const exporter = { export(spans, done) { for (const { name, attributes } of spans) console.log('span', name, JSON.stringify(attributes)); done({ code: 0 }); } };
  new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }).register();
  new (require('@opentelemetry/instrumentation-http').HttpInstrumentation)();
  new (require('@opentelemetry/instrumentation-pg').PgInstrumentation)();
  require('http');
  require('pg');`;

test.skipIf(!INITDB)(
  "an action's queries and requests are traced and the clock's own are not, nor does ps show a password",
  async () => {
    const [postgres, { origin, requests }] = [await startPostgres(), await webReceiver()];
    onTestFinished(postgres.remove);
    const store = (await postgres.database()).replace('@', ':hunter2@');
    const dir = folder({
      'tracing.cjs': TRACING,
      'clock.cjs': `every('1h', 'a', { ping: '${origin}/hunter2' }, async () => {
      const client = new (require('pg').Client)('${store}');
      await client.connect();
      await client.query('SELECT 42').finally(() => client.end());
      await new Promise((done) => require('http').get('${origin}/own', (response) => response.resume().on('end', done)));
      throw new Error('no');
    });`,
    });
    symlinkSync(join(ROOT, 'node_modules'), join(dir, 'node_modules'));
    const args = ['clock.cjs', '--store', store, `--notify=${origin}/hunter2/alerts`];
    const clock = clockwork(dir, args, { env: { NODE_OPTIONS: '--require ./tracing.cjs' } });
    await expect
      .poll(() => requests.map(({ url }) => url.pathname))
      .toEqual(expect.arrayContaining(['/hunter2/fail', '/hunter2/alerts']));
    expect(readFileSync(`/proc/${clock.pid}/cmdline`, 'utf8')).toMatch(
      /clockwork.js clock.cjs --store postgres:\/\/postgres:\*\*\*@\S+ --notify=\*\*\*\0*$/,
    );
    const { stdout } = await clock.stop();
    const spans = stdout.match(/^span .*/gm);
    expect(spans.map((span) => span.split(/[ :]/)[1]).sort()).toEqual(['GET', 'a', 'pg.connect', 'pg.query']);
    expect(spans.join()).not.toContain('hunter2');
  },
);

test("a run's args are masked in every answer, which is still JSON", async () => {
  const dir = folder({ 'clock.js': `every('1 day', 'a', { skipFirstRun: true }, () => {});` });
  const clock = await served(dir, { args: ['--http-control'] });
  const args = {
    password: 'hunter2',
    deep: [{ apiKey: 123456, url: 'https://u:hunter2@a.test/', note: 'token=hunter2' }],
    account: 7,
  };
  await clockwork(dir, ['trigger', 'clock.js', 'a', '--args', JSON.stringify(args)]).ended;
  const [run] = await clock.json('/api/history');
  expect(run.args).toEqual({
    password: '***',
    deep: [{ apiKey: '***', url: 'https://u:***@a.test/', note: 'token=***' }],
    account: 7,
  });
  for (const path of ['/api/status', '/internal/board'])
    expect((await clock.get(path)).body).not.toContain('hunter2');
});

test.each(['text', 'json'])(
  'secrets that a job prints or throws reach no %s log, history or alert',
  async (format) => {
    const dir = folder({
      'clock.js': `every('1 day', 'prints', shell('echo $PGPASSWORD $DATABASE_URL $PGHOST; exit 1', {
      env: { PGPASSWORD: 'hunter2', DATABASE_URL: 'postgres://u:hunter2b@db/app', PGHOST: 'db.test' },
    }));
    every('1 day', 'header', () => { throw new Error('401 for Bearer hunter2.abc; Bearer token expired'); });
    every('1 day', 'query', (_, run) => {
      run.log.info('Calling /v1/rates?api_key=hunter2');
      throw new Error('GET https://a.test/?page=2&api_key=hunter2&b=1', { cause: new Error('mysqldump -phunter2 app') });
    });
    every('1 day', 'field', () => { throw Object.assign(new Error('refused'), { config: { headers: { Authorization: 'Bearer hunter2' } } }); });`,
    });
    const receiver = await webReceiver();
    const { output } = await clockwork(dir, [
      'once',
      'clock.js',
      `--log-format=${format}`,
      `--notify=${receiver.origin}`,
    ]).ended;
    const history = await report(dir, ['history', 'clock.js']);
    expect(Object.fromEntries(history.map((run) => [run.job, run]))).toMatchObject({
      prints: { output: '*** postgres://u:***@db/app db.test\n' },
      header: { error: 'Error: 401 for Bearer ***; Bearer token expired' },
      query: {
        error: 'Error: GET https://a.test/?page=2&api_key=***&b=1',
        stack: expect.stringContaining('mysqldump -p*** app'),
        output: 'Calling /v1/rates?api_key=***\n',
      },
    });
    expect(output).toContain('Bearer ***');
    expect(JSON.stringify(receiver.json())).toContain('Bearer ***');
    expect(JSON.stringify([output, history, receiver.json()]).match(/.{0,80}hunter2/g)).toBeNull();
  },
);

test('a name with a secret is shown without it, and its action is called with it, in a child too', async () => {
  const dir = folder({
    'clock.mjs': clockFile(`handler((job, run) => note(job + ' ' + run.job));
      every('1 day', 'a?token=hunter2');
      every('1 day', 'a?token=hunter2b', { isolate: true });`),
  });
  await clockwork(dir, ['migrate', '--store=clock.db']).ended;
  const client = await connect(join(dir, 'clock.db'));
  onTestFinished(() => client.close());
  await client.schedules.set({ id: 'one', job: 'b --token hunter2', every: '1 day', isolate: true });
  const clock = await served(dir, { command: ['clock.mjs'], args: ['--store=clock.db', '--http-control'] });
  await settled(clock, 3);
  expect(notes(dir).sort()).toEqual(
    ['a?token=hunter2', 'a?token=hunter2b', 'b --token hunter2'].map((name) => `${name} ${name}`),
  );
  const names = (await client.history()).map(({ job }) => job).sort();
  expect(new Set(names).size).toBe(3);
  expect(names[2]).toMatch(/^b --token \*\*\* \[[\da-f]{8}\]$/);
  expect(await client.schedules.get('one')).toMatchObject({ job: 'b --token hunter2' });

  let shown = '';
  for (const name of ['a?token=hunter2', names[0]]) {
    const { status, body } = await clock.post(`/api/jobs/${encodeURIComponent(name)}/trigger`);
    expect(status, body).toBe(200);
    shown += body;
  }
  for (const path of ['/metrics', '/api/status', '/api/history', '/internal/board'])
    shown += (await clock.get(path)).body;
  for (const command of ['check', 'next', 'status', 'history', 'schedule list'])
    shown += (await clockwork(dir, [...command.split(' '), 'clock.mjs', '--store=clock.db']).ended).output;
  expect((shown + clock.output).match(/.{0,80}hunter2/g)).toBeNull();
});
