// No secret reaches a span, a process list or an HTTP answer.
import { readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { clockwork, folder, ROOT } from '../support/process.js';
import { INITDB, startPostgres } from '../support/servers/postgres.js';
import { webReceiver } from '../support/servers/receivers.js';
import { served } from '../support/web/served.js';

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
