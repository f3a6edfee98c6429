// What a release read still means the same, and has the same key and id, so its event keeps its state.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { Declarations } from '../../../src/define/declarations.js';
import { eventsOf, recordOf } from '../../../src/define/stored-schedule.js';
import { parseCrontab } from '../../../src/load/crontab/reader.js';
import { idsOf } from '../../../src/schedule/scheduled-event.js';
import { ROOT } from '../../support/process.js';

const NOW = Date.UTC(2026, 2, 7);

/** Each line has what was `given`, and the `events` that release 0.3 made of it. Add lines, and never change one. */
const CASES = readFileSync(join(ROOT, 'test/fixtures/event-keys.jsonl'), 'utf8')
  .trim()
  .split('\n')
  .map((line) => JSON.parse(line));

function declared([call, ...args]) {
  const declarations = new Declarations({ defaults: { tz: 'America/New_York' } });
  declarations.handle(() => {});
  if (call === 'crontab') return parseCrontab(Buffer.from(args[0]), 'crontab', declarations, false).events;
  if (call === 'set') return eventsOf(recordOf(args[0], undefined, NOW), declarations);
  declarations[call](...args);
  return declarations.events;
}

function meaningOf(given) {
  const events = declared(given);
  return idsOf('clock', events).map((id, index) => {
    const { schedule, options } = events[index];
    const dues = [schedule.next(NOW)];
    while (dues.length < 3 && Number.isFinite(dues[0])) dues.unshift(schedule.next(dues[0], dues[0]));
    const { key, text, zone } = schedule;
    return { id, key, text, zone: zone.name, dues, timeout: options.timeout };
  });
}

test.each(['every', 'cron', 'rrule', 'at', 'after', 'set', 'crontab'])('%s', (call) => {
  const cases = CASES.filter(({ given }) => given[0] === call);
  expect(cases.length).toBeGreaterThan(0);
  for (const { given, events } of cases)
    expect(JSON.parse(JSON.stringify(meaningOf(given))), JSON.stringify(given)).toEqual(events);
});
