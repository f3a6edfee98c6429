// Holds docs/reference complete against the code.
import { expect, test } from 'vitest';
import { COMMANDS, SHARED_FLAGS } from '../../src/cli/command-table.js';
import { HookList } from '../../src/define/hooks.js';
import { EVERY_READERS } from '../../src/define/options.js';
import { SETTING_READERS } from '../../src/define/settings.js';
import * as api from '../../src/index.js';
import { filesIn, read } from '../support/project/manual.js';

const page = (name) => read(`docs/reference/${name}.md`);
const section = (name, title) => page(name).split(`\n## ${title}\n`)[1].split('\n## ')[0];
const source = (dir) => filesIn(dir, /\.ts$/).map(read).join('\n');

/** Each name must be a whole word inside backticks. */
function expectAll(names: string[], text: string) {
  const words = new Set(
    text
      .replace(/^```.*?^```/gms, '')
      .match(/`[^`]+`/g)
      .flatMap((code) => [code.slice(1, -1), ...code.split(/[^\w-]+/)]),
  );
  expect(names.length).toBeGreaterThan(3);
  expect(names.filter((name) => !words.has(name))).toEqual([]);
}

test('every export', () => expectAll(Object.keys(api), page('clock-file') + page('client')));
test('every option', () =>
  expectAll(Object.keys(EVERY_READERS), section('clock-file', 'Options of an event')));
test('every setting', () => expectAll(Object.keys(SETTING_READERS), section('clock-file', 'Settings')));
test('every hook', () => expectAll(Object.keys(new HookList().listeners), section('clock-file', 'Hooks')));

test('every method of the client', async () => {
  const { schedules, ...client } = await api.connect('memory');
  await client.close();
  expectAll(Object.keys({ ...client, ...schedules }), section('client', 'Methods'));
});

test('every command, with each of its flags in its own row or among the flags', () => {
  const flagsOf = (flags) => flags.map(([spelling]) => /--[\w-]+/.exec(spelling)[0]);
  expectAll(flagsOf(SHARED_FLAGS), section('commands', 'Flags'));
  const rows = page('commands').split('\n## ')[0].split('\n');
  for (const { usage, flags = [] } of COMMANDS) {
    const name = usage.replace(/ [<[].*/, '');
    const row = rows.find((line) => new RegExp(`^\\|[^|]*\`${name}[ \`]`).test(line));
    const text = `${row} ${section('commands', 'Flags')} ${section('commands', 'JSON')}`;
    expect([
      name,
      row !== undefined,
      flagsOf(flags).filter((flag) => !new RegExp(`${flag}[ \`]`).test(text)),
    ]).toEqual([name, true, []]);
  }
});

test('every public route', () => {
  const web = source('src/web');
  const [, ofJobs, ofRuns] = /jobs\\\/\(\.\+\)\\\/\((.+?)\)\|runs\\\/\(\.\+\)\\\/\((.+?)\)/.exec(web);
  const posts = [
    ...ofJobs.split('|').map((act) => `/api/jobs/<job>/${act}`),
    ...ofRuns.split('|').map((act) => `/api/runs/<id>/${act}`),
  ];
  const resources = /api\\\/\((\w+\|\w+)\)/
    .exec(web)[1]
    .split('|')
    .map((kind) => `/api/${kind}/<id>`);
  expectAll(
    [...web.match(/(?<=')\/(?!internal|proc\/)\w[\w/]*(?=')/g), ...posts, ...resources],
    page('http'),
  );
});

test('every metric', () =>
  expectAll(source('src/metrics').match(/\b(clockwork|process)_[a-z_]+/g), page('metrics')));
