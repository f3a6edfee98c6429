import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { Mask } from '../../../src/actions/mask.js';
import { Declarations } from '../../../src/define/declarations.js';
import { parseCrontab } from '../../../src/load/crontab/reader.js';
import { maskSecrets } from '../../../src/util/command-secrets.js';
import { clockwork, folder, report } from '../../support/process.js';
import { webReceiver } from '../../support/servers/receivers.js';
import { search } from '../../support/typed.js';

const SECRET = 'hunter2hunter2hunter2';
const parse = (text) => parseCrontab(Buffer.from(text), 'crontab', new Declarations(), false);
const namesOf = (...commands) =>
  parse(commands.map((each) => `@daily ${each}`).join('\n')).events.map(({ job }) => job);

test.each([
  'PGPASSWORD=*** pg_dump app',
  'cd /srv&&MYSQL_PWD=*** DB_PASS=*** ./dump',
  'env AWS_SECRET_ACCESS_KEY=*** aws s3 sync . s3://b',
  'bash -c "RESTIC_PASSWORD=*** restic backup" > log',
  'report --token *** --verbose',
  'report --api-key=*** -Ddb.password=*** -password ***',
  'mysqldump -u root -p*** app | gzip -p',
  'sshpass -p *** scp -p a b',
  'redis-cli -h db -a *** save',
  'docker login -u me -p *** registry',
  'openssl enc -pass *** -in a',
  'curl -fsSu me:*** https://example.com',
  "curl --user 'me:***' https://example.com",
  'curl -H "Authorization: Bearer ***" https://example.com',
  "curl -H 'X-Api-Key: ***' https://example.com",
  `curl -d '{"user":"me","password":"***"}' https://example.com`,
  "curl 'https://example.com/?a=1&access_token=***&b=2'",
  'wget -q https://example.com/cron.php?key=*** >/dev/null',
  'psql postgres://me:***@db/app',
  'git pull https://***@example.com/a.git',
  'true && curl https://hc-ping.com/***',
  'curl -d @a.json https://hooks.slack.com/services/***',
])('%s', (masked) => {
  expect(namesOf(masked.replaceAll('***', SECRET))).toEqual([masked]);
  expect(maskSecrets(masked)).toBe(masked);
});

test.each([
  ["PGPASSWORD='two words' x", 'PGPASSWORD=*** x', 'two words'],
  ['x --password "a \\"b\\";" y', 'x --password *** y', 'a "b";'],
  ['PGPASSWORD=a\\ b\\&c x', 'PGPASSWORD=*** x', 'a b&c'],
  [`sh -c 'TOKEN="a b" x'`, "sh -c 'TOKEN=*** x'", 'a b'],
  ['deploy ghp_0123456789abcdef', 'deploy ***', 'ghp_0123456789abcdef'],
])('%s is masked whole', (command, masked, secret) => {
  const found = [];
  expect([maskSecrets(command, (each) => found.push(each)), found]).toEqual([masked, [secret]]);
});

test.each([
  'PGPASSWORD=$(cat /run/secrets/db) pg_dump app',
  'curl -H "Authorization: Bearer $TOKEN" https://example.com',
  'PGPASSFILE=/root/.pgpass pg_dump --no-password app',
  'backup --password-file /root/pw --token-url https://example.com',
  'rake auth:cleanup token:purge',
  'php artisan passport:purge --bypass cache',
  'sort --key=2 a',
  'mysql -p -e "select 1" && mkdir -p a',
  'docker run -p 80:80 -u 1:1 app',
])('%s keeps its name', (command) => expect(namesOf(command)).toEqual([command]));

test('commands that differ only in a secret are different jobs, and a long name does not depend on it', () => {
  expect(namesOf('a --token one', 'a --token two', 'a --token one')).toEqual([
    'a --token ***',
    'a --token *** (2)',
    'a --token ***',
  ]);
  const long = (secret) => namesOf(`a --token ${secret} ${'x'.repeat(300)}`);
  expect(long('one')).toEqual(long('other'));
});

test.each([
  `pg_dump --token ${SECRET}`,
  `0 1 * * PGPASSWORD=${SECRET} pg_dump app`,
  `0 1 * PGPASSWORD=${SECRET}`,
  `0 1 * * --token ${SECRET} x`,
  `0 1 * * * x \\\n  --password ${SECRET}`,
  `export PGPASSWORD=${SECRET}`,
])('the error for %j does not quote the secret', (text) => {
  expect(() => parse(text)).toThrow(
    expect.objectContaining({ message: expect.not.stringContaining('hunter2') }),
  );
});

test('output is masked wherever its chunks end, and is otherwise unchanged', () => {
  const pieces = fc.array(fc.constantFrom('sécret', 'séc', 'ret', 's', ' ', '\n', '€'), { maxLength: 12 });
  const holds = (parts, size) => {
    const bytes = Buffer.from(parts.join(''));
    const mask = new Mask(['sécret']);
    const chunks = [];
    for (let start = 0; start < bytes.length; start += size)
      chunks.push(mask.next(bytes.subarray(start, start + size)));
    expect(Buffer.concat([...chunks, mask.rest()]).toString()).toBe(
      parts.join('').replaceAll('sécret', '***'),
    );
  };
  fc.assert(fc.property(pieces, fc.integer({ min: 1, max: 9 }), holds), search());
});

describe('on a running clock', () => {
  const command = `PGPASSWORD=${SECRET} sh fail.sh`;
  const NAME = 'PGPASSWORD=*** sh fail.sh';
  const files = {
    crontab: `* * * * * * * ${command}\n0 0 1 1 * ${command} yearly\n`,
    'fail.sh': 'echo "bad password $PGPASSWORD" >&2; exit 1\n',
  };

  /** All that the commands print, by both of the job's names. */
  async function printed(dir) {
    const commands = [
      ['check'],
      ['next'],
      ['status'],
      ['plan'],
      ['history'],
      ['history', command],
      ['history', NAME],
    ];
    let output = '';
    for (const [name, ...rest] of commands) {
      const both = [[], ['--json']].map(
        (flags) => clockwork(dir, [name, 'crontab', ...rest, ...flags]).ended,
      );
      for (const ended of await Promise.all(both)) {
        expect([ended.status, ended.stdout], ended.stderr).toEqual([0, expect.stringContaining(NAME)]);
        output += ended.output;
      }
    }
    return output;
  }

  async function served(clock) {
    await clock.sees(/Serving on/);
    const [url] = /http:\/\/127[\d.:]+/.exec(clock.output);
    const get = async (path) => (await fetch(url + path)).text();
    const [{ id }] = JSON.parse(await get('/internal/board')).list.rows;
    const paths = [
      '/metrics',
      '/api/status',
      `/api/history?job=${encodeURIComponent(NAME)}`,
      `/internal/board?event=${encodeURIComponent(id)}`,
    ];
    const pages = await Promise.all(paths.map(get));
    expect(pages[0]).toMatch(/job_name="sh \[\w{8}\]"/);
    for (const page of pages.slice(1)) expect(page).toContain(NAME);
    expect(pages[3]).toContain('bad password ***');
    return pages.join('\n');
  }

  test('a job shows its secret nowhere, and is found by either name', async () => {
    const dir = folder(files);
    expect(await report(dir, ['pause', 'crontab', `${command} yearly`])).toEqual({
      job: `${NAME} yearly`,
      paused: true,
    });
    const receiver = await webReceiver((_, response) => response.end());
    const flags = ['--http', '0', '--log-format', 'json', '--notify', receiver.origin];
    const clock = clockwork(dir, ['crontab', ...flags]);
    await expect
      .poll(() => receiver.json())
      .toContainEqual(expect.objectContaining({ kind: 'failed', job: NAME }));
    await clock.sees(`Failed ${NAME}`);
    let shown = await served(clock);
    const { events } = await report(dir, ['status', 'crontab']);
    expect(events.map(({ job, paused }) => [job, paused])).toEqual([
      [NAME, false],
      [`${NAME} yearly`, true],
    ]);
    for (const name of ['trigger', 'resume']) {
      const { output } = await clockwork(dir, [name, 'crontab', `${command} yearly`]).ended;
      expect(output).toMatch(/^(Resumed )?PGPASSWORD=\*\*\* sh fail\.sh yearly/m);
      shown += output;
    }
    await clock.stop();
    shown += clock.output + JSON.stringify(receiver.json()) + (await printed(dir));
    expect(shown.match(/.{0,150}hunter2.{0,100}/g)).toBeNull();
  }, 180_000);

  test('a new job stores no secret, and keeps its history when the secret changes', async () => {
    const dir = folder({ ...files, crontab: `API_TOKEN=${SECRET}b\n@daily echo $API_TOKEN; ${command}\n` });
    const trigger = async (job) => (await clockwork(dir, ['trigger', 'crontab', job]).ended).output;
    await clockwork(dir, ['once', 'crontab']).ended;
    const output = await trigger(`echo $API_TOKEN; ${command}`);
    expect(output).toMatch(/\] \*\*\*\n/);
    expect(output).not.toContain('hunter2');
    for (const file of readdirSync(join(dir, '.clockwork'))) {
      expect(readFileSync(join(dir, '.clockwork', file), 'latin1'), file).not.toContain('hunter2');
    }
    writeFileSync(join(dir, 'crontab'), '@daily echo $API_TOKEN; PGPASSWORD=changed sh fail.sh\n');
    expect(await report(dir, ['plan', 'crontab'])).toMatchObject([{ change: 'same' }]);
  });
});
