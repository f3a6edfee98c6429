import { cpSync, mkdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import PgBoss from 'pg-boss';
import { describe, expect, test } from 'vitest';
import { beanstalkd, bullmq, pgBoss, rabbitmq } from '../../../src/queues.js';
import { UsageError } from '../../../src/util/errors.js';
import { folder, launch, NODE, ROOT } from '../../support/process.js';
import { attempt } from './kinds.js';

const AMQP = 'amqp://127.0.0.1';
const BEANSTALK = 'beanstalk://127.0.0.1';
const boss = new PgBoss('postgres://127.0.0.1/unused');

test.for([
  [
    () => bullmq('redis://:hunter2@host'),
    'given a string, not a BullMQ Queue. Write bullmq(() => new Queue(',
  ],
  [() => bullmq({ password: 'hunter2' }), 'given an object, not a BullMQ Queue'],
  [() => bullmq(() => {}, { deduplicateFor: 60 }), 'deduplicateFor 60 has no unit'],
  [
    () => pgBoss(undefined),
    'given undefined, not an instance of pg-boss 10, 11 or 12. Write pgBoss(new PgBoss(url))',
  ],
  [() => pgBoss(Promise.resolve(boss)), 'given a promise'],
  [() => pgBoss(boss, { queue: '' }), 'queue "" is not a name for pg-boss'],
  [() => pgBoss(boss, 'mail'), 'pgBoss() takes an object of options'],
  [() => rabbitmq(undefined), 'given undefined as its URL. Write it like "amqp://user:password@host:5672"'],
  [() => rabbitmq('http://user:hunter2@host'), 'does not start with amqp://'],
  [() => rabbitmq('user:hunter2@host'), 'cannot be read'],
  [() => rabbitmq('amqp://user:hunter2#@host'), '%23'],
  [() => rabbitmq('amqp://user:12/hunter2@host'), '%2F'],
  [() => rabbitmq(AMQP, { queu: 'a' }), 'no option "queu". Did you mean "queue"?'],
  [() => rabbitmq(AMQP, { queue: 'é'.repeat(128) }), '1 to 255 bytes'],
  [() => rabbitmq(AMQP, { queue: 'a', exchange: 'b' }), 'one destination'],
  [() => rabbitmq(AMQP, { routingKey: 'a' }), 'one destination'],
  [() => rabbitmq(AMQP, { tls: { passphrase: 'hunter2' } }), 'amqps://'],
  [() => rabbitmq(AMQP, { tls: 'hunter2' }), 'tls was given a string'],
  [() => rabbitmq(AMQP, { timeout: 10 }), 'timeout 10 has no unit'],
  [() => beanstalkd('localhost:11300'), 'Write it like "beanstalk://host:11300"'],
  [() => beanstalkd('beanstalk://user:hunter2@host'), 'only a host and a port'],
  [() => beanstalkd(`${BEANSTALK}/mail`), "{ tube: 'name' }"],
  [() => beanstalkd(BEANSTALK, { tube: 'a\r\nquit' }), 'is not a name for beanstalkd'],
  [() => beanstalkd(BEANSTALK, { tube: '-a' }), 'no hyphen first'],
  [() => beanstalkd(BEANSTALK, { priority: -1 }), 'from 0 to 4,294,967,295'],
  [() => beanstalkd(BEANSTALK, { acknowledgements: true }), 'It takes tube, priority, ttr, timeout.'],
])('refusal %#', ([make, message]) => {
  expect(make).toThrow(UsageError);
  expect(make).toThrow(message);
  expect(make).not.toThrow('hunter2');
});

test('a function that gives no Queue fails the run, and says what to write', async () => {
  await expect(attempt(bullmq(() => {}))).rejects.toThrow('given undefined, not a BullMQ Queue');
});

test('TypeScript takes the client of every supported major', async () => {
  const dir = folder({
    'main.mts': `import { Queue } from 'bullmq';
      import { Queue as Queue5 } from 'bullmq-5';
      import Boss10 from 'pg-boss';
      import Boss11 from 'pg-boss-11';
      import { PgBoss as Boss12 } from 'pg-boss-12';
      import { bullmq, pgBoss } from '${join(ROOT, 'dist/queues.js')}';
      bullmq(() => new Queue('a', { connection: {} }));
      bullmq(() => new Queue5('a', { connection: {} }));
      pgBoss(new Boss10(''));
      pgBoss(new Boss11(''));
      pgBoss(new Boss12(''));`,
  });
  symlinkSync(join(ROOT, 'node_modules'), join(dir, 'node_modules'));
  const flags = '--noEmit --strict --skipLibCheck --module nodenext --types node main.mts'.split(' ');
  const { status, output } = await launch(join(ROOT, 'node_modules/.bin/tsc'), flags, { cwd: dir }).ended;
  expect([status, output]).toEqual([0, '']);
});

describe('with clockwork installed away from the project', () => {
  /** Runs app/clock.mjs from a folder that sees no package, against a copy of clockwork that has no amqplib. */
  function runClock(files) {
    const dir = folder({
      'global/package.json': '{ "type": "module" }',
      'app/clock.mjs': `
        import { rabbitmq } from '../global/dist/queues.js';
        const action = rabbitmq('${AMQP}');
        console.log('defined');
        await action('a', { signal: new AbortController().signal });`,
      ...files,
    });
    cpSync(join(ROOT, 'dist'), join(dir, 'global/dist'), { recursive: true });
    mkdirSync(join(dir, 'global/node_modules'));
    symlinkSync(join(ROOT, 'node_modules/luxon'), join(dir, 'global/node_modules/luxon'));
    return launch(NODE, ['app/clock.mjs'], { cwd: dir, env: { NODE_PATH: '' } }).ended;
  }

  test('amqplib is found beside the clock file, and loaded by the first run', async () => {
    const { stdout } = await runClock({ 'app/node_modules/amqplib/index.js': `console.log('loaded');` });
    expect(stdout).toBe('defined\nloaded\n');
  });

  test.for([
    ['amqplib', '3.0.0', `rabbitmq('${AMQP}')`, 'amqplib 0 to 2', 2],
    ['bullmq', '5.16.0', 'bullmq(() => {})', 'bullmq 5.18 to 6', 6],
    ['pg-boss', '9.0.3', 'pgBoss({})', 'pg-boss 10 to 12', 12],
    ['pg-boss', '13.0.0', 'pgBoss({})', 'pg-boss 10 to 12', 12],
  ])('%s %s is refused at load', async ([name, version, call, range, newest]) => {
    const { stderr } = await runClock({
      [`app/node_modules/${name}/package.json`]: JSON.stringify({ name, version }),
      [`app/node_modules/${name}/index.js`]: '',
      'app/clock.mjs': `import { bullmq, pgBoss, rabbitmq } from '../global/dist/queues.js'; ${call};`,
    });
    expect(stderr).toContain(`works with ${range}, and this project has ${version}.`);
    expect(stderr).toContain(`npm install ${name}@${newest}`);
  });

  test('a missing amqplib is refused at load', async () => {
    const { stdout, stderr } = await runClock({});
    expect(stdout).toBe('');
    expect(stderr).toContain('In your project, run: npm install amqplib');
  });
});
