import { context, SpanStatusCode, trace } from '@opentelemetry/api';
import { InMemorySpanExporter, NodeTracerProvider, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-node';
import { describe, expect, onTestFinished, test } from 'vitest';
import { fakeClock, takes } from '../support/fake-clock.js';

const START = '2030-06-01T12:00:00Z';
const fails = () => {
  throw new Error('no luck');
};
const lastOf = async (clock) => (await clock.store.history.list({ limit: 1 }))[0];

describe('around', () => {
  test('wraps each attempt, the first outermost, and knows the last', async () => {
    const seen = [];
    const clock = await fakeClock(START, (c) => {
      for (const name of ['outer', 'inner']) {
        c.hooks.wrap(async (run, next) => {
          seen.push(`${name} ${run.attempt} ${run.lastAttempt}`);
          await next().finally(() => seen.push(`/${name}`));
        });
      }
      c.every('1h', 'a', { retries: 1 }, fails);
    });
    await clock.time.pass('5s');
    expect(seen.join(', ')).toBe(
      'outer 1 false, inner 1 false, /inner, /outer, outer 2 true, inner 2 true, /inner, /outer',
    );
    expect(await lastOf(clock)).toMatchObject({ outcome: 'failed', error: 'Error: no luck' });
  });

  test.each([
    ['throws before', () => fails(), () => {}, 'failed'],
    ['throws after', (_, next) => next().then(fails), () => {}, 'failed'],
    ['catches', (_, next) => next().catch(() => {}), fails, 'succeeded'],
    ['does not call next', () => {}, fails, 'succeeded'],
    ['forgets to return next', (_, next) => void next(), fails, 'failed'],
    ['forgets to await next', async (_, next) => void next(), fails, 'failed'],
  ])('one that %s', async (_, wrapper, action, outcome) => {
    const clock = await fakeClock(START, (c) => {
      c.hooks.wrap(wrapper);
      c.every('1h', 'a', action);
    });
    await clock.time.pass('1s');
    expect((await lastOf(clock)).outcome).toBe(outcome);
  });

  test('one that returns early does not let the action overlap itself', async () => {
    const clock = await fakeClock(START, (c, clock) => {
      c.hooks.wrap((_, next) => Promise.race([next(), 'early']));
      c.every('2s', 'a', takes(clock, '3s'));
    });
    await clock.time.pass('3500ms');
    expect(await clock.history()).toEqual(['12:00:00 succeeded', '12:00:02 skipped']);
  });
});

describe('with OpenTelemetry set up', () => {
  function setUp() {
    const exporter = new InMemorySpanExporter();
    new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }).register();
    onTestFinished(() => {
      trace.disable();
      context.disable();
    });
    return exporter;
  }

  test('each attempt is the active span of a trace of its own, outside the wrappers', async () => {
    const exporter = setUp();
    const clock = await fakeClock(START, (c) => {
      c.hooks.wrap((_, next) => {
        trace.getActiveSpan().setAttribute('wrapped', true);
        return next();
      });
      c.every('1h', 'a', { retries: 1 }, async (_job, run) => {
        await null;
        trace.getTracer('app').startSpan('query').end();
        if (run.attempt === 1) throw new Error('postgres://app:hunter2@db is down');
      });
    });
    await clock.time.pass('5s');
    const [query, first, , second] = exporter.getFinishedSpans();
    expect(query.parentSpanContext.spanId).toBe(first.spanContext().spanId);
    expect(first).toMatchObject({
      name: 'a',
      status: { code: SpanStatusCode.ERROR, message: 'postgres://app:***@db is down' },
      attributes: { 'clockwork.job': 'a', 'clockwork.run.attempt': 1, wrapped: true },
      events: [{ name: 'exception' }],
    });
    expect(JSON.stringify(first.events)).not.toContain('hunter2');
    expect([second.status.code, second.parentSpanContext]).toEqual([SpanStatusCode.UNSET, undefined]);
  });

  test('the span of an action that never returns ends at its timeout', async () => {
    const exporter = setUp();
    const clock = await fakeClock(START, (c) =>
      c.every('1h', 'a', { timeout: '1s' }, () => new Promise(() => {})),
    );
    await clock.time.pass('2s');
    expect(exporter.getFinishedSpans()).toMatchObject([{ attributes: { 'error.type': 'TimeoutError' } }]);
  });
});
