// Whatever is typed gives a schedule or a clear refusal, in bounded time. Any advice in the refusal can be taken.
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { Declarations } from '../../../src/define/declarations.js';
import { inWords } from '../../../src/english/words.js';
import { parseCrontab } from '../../../src/load/crontab/reader.js';
import { adviceOn } from '../../../src/time/advice.js';
import { parseDuration } from '../../../src/time/period.js';
import { parseWhen } from '../../../src/time/when.js';
import { maskSecrets } from '../../../src/util/command-secrets.js';
import { FailedToParse, UsageError } from '../../../src/util/errors.js';
import { adviceIn, crons, crontabs, ons, periods, search, times, zones } from '../../support/typed.js';

const NOW = Date.UTC(2026, 2, 7);
const NONSENSE = /undefined|NaN|null|%s|\[object/;
/** CPU time, which a busy machine does not add to. A parser that backtracks without end takes far more. */
const MOST_SECONDS = 5;

/** What `parse` gives, or the message of its refusal. */
function attempt(parse, refusal = FailedToParse) {
  const start = process.cpuUsage();
  try {
    return { result: parse() };
  } catch (error) {
    if (!(error instanceof refusal)) throw error;
    return { message: error.message };
  } finally {
    expect(process.cpuUsage(start).user / 1e6).toBeLessThan(MOST_SECONDS);
  }
}

const withTz = (when) => parseWhen({ tz: 'America/New_York', ...when })[0];
const readCrontab = (bytes, system = false) => parseCrontab(bytes, 'crontab', new Declarations(), system);

function expectSound(schedule) {
  const first = schedule.next(NOW);
  expect(first).toBeGreaterThan(NOW);
  if (Number.isFinite(first)) expect(schedule.next(first, first)).toBeGreaterThan(first);
  expect(inWords(schedule.text)).not.toMatch(NONSENSE);
}

const PARSERS = [
  ['period', periods, (every) => ({ every })],
  ['at', times, (at) => ({ every: '1 day', at })],
  ['at, with weeks', times, (at) => ({ every: '2 weeks', at })],
  ['on', ons, (on) => ({ every: /\d|last|first/i.test(on) ? '1 month' : '1 day', on })],
  ['cron', crons, (cron) => ({ cron, tz: undefined })],
  ['tz', zones, (tz) => ({ every: '1 day', tz })],
];

describe.each(PARSERS)('%s', (name, texts, whenOf) => {
  test('any text gives a schedule, or a refusal whose advice parses', () => {
    const counts = { accepted: 0, advised: 0 };
    const holds = (text) => {
      const { result, message } = attempt(() => withTz(whenOf(text)));
      if (result) {
        counts.accepted++;
        attempt(() => expectSound(result));
        for (const { when } of adviceOn(result, NOW).flatMap(adviceIn)) if (when) withTz(when);
        return;
      }
      if (!NONSENSE.test(text)) expect(message).not.toMatch(NONSENSE);
      expect(message).toMatch(/^.{20,700}[.?]$/s);
      for (const advice of adviceIn(message)) {
        // Advice on one field is tried in its expression by advice.test.ts.
        if (/: field \d/.test(message) && !advice.when) continue;
        counts.advised++;
        const isPeriod = name === 'cron' && message.startsWith('period ');
        const when =
          advice.when ??
          (isPeriod
            ? { every: advice.text }
            : message.startsWith('tz ')
              ? { every: '1h', tz: advice.text }
              : whenOf(advice.text));
        expect(() => withTz(when), message).not.toThrow();
      }
    };
    fc.assert(fc.property(texts, holds), search(name === 'tz' ? 1 : 6));
    expect(Math.min(counts.accepted, counts.advised)).toBeGreaterThan(20);
  });

  test('a text of any length is dealt with quickly', () => {
    for (const piece of ['1', '1 ', '1s', ' ', '*,', 'a', 'mon-', 'last ', ':', 'H/', '@every ', 'TZ=']) {
      for (const length of [99, 199, 999])
        attempt(() => withTz(whenOf(`${piece.repeat(length / piece.length)}!`)));
      expect(attempt(() => withTz(whenOf(`${piece.repeat(1_000_000)}!`))).message).toMatch(/^.{20,700}$/);
    }
  });
});

test('any text gives the length of an option, or a refusal whose advice parses', () => {
  const holds = (text) => {
    const { result, message } = attempt(() => parseDuration(text, 'timeout'));
    if (message === undefined) expect(Number.isInteger(result) && result > 0).toBe(true);
    else for (const advice of adviceIn(message)) parseDuration(advice.text, 'timeout');
  };
  fc.assert(fc.property(periods, holds), search(4));
});

describe('crontab', () => {
  test('any file gives events, or errors with their lines', () => {
    let accepted = 0;
    const holds = (bytes) => {
      const { result, message } = attempt(() => readCrontab(bytes), UsageError);
      for (const line of result?.warnings ?? message.split('\n')) {
        expect(line).toMatch(/^crontab:\d+: .{20,700}[.?]$/s);
        if (!/six time fields|a space ends/.test(line)) continue;
        for (const { text } of adviceIn(line)) parseWhen({ cron: text });
      }
      for (const { job, schedule } of result?.events ?? []) {
        accepted++;
        expect(job).toMatch(/^[^\p{Cc}]{1,200}$/u);
        expectSound(schedule);
      }
    };
    fc.assert(fc.property(crontabs, holds), search(10));
    expect(accepted).toBeGreaterThan(100);
  });

  test.each([' ', '\\', '%', '"', 'a', '$', ':', '-', '=', '#', '0 ', 'curl ', 'token=', '/'])(
    'a line of a million %j is dealt with quickly',
    (piece) => {
      const long = `${piece.repeat(1_000_000)}!`;
      for (const start of [
        '',
        '# name',
        'A=',
        'A=b ',
        'TZ=',
        'PATH=',
        '0 9 * * ',
        '0 9 * * * x ',
        '0 9 * * * - ',
        '@every ',
      ]) {
        attempt(() => readCrontab(Buffer.from(`${start}${long}\n@daily x /bin/y`)), UsageError);
      }
      attempt(() => maskSecrets(`x ${long.slice(0, 128 * 1024)}`));
    },
  );
});
