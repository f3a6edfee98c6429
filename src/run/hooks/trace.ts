import type { TracerProvider } from '@opentelemetry/api';
import type { Run } from '../../define/public-types.js';
import { maskedName } from '../../util/command-secrets.js';
import { failureOf } from '../failure.js';

/** OpenTelemetry's `SpanStatusCode.ERROR`. */
const ERROR = 2;

/** A wrapper that makes an attempt the active span of a new trace. */
export function inSpan(provider: TracerProvider, run: Run, next: () => Promise<unknown>): Promise<unknown> {
  const job = maskedName(run.job);
  const attributes = {
    'clockwork.job': job,
    'clockwork.run.id': run.id,
    'clockwork.run.due': new Date(run.due.toMillis()).toISOString(),
    'clockwork.run.attempt': run.attempt,
  };
  return provider.getTracer('clockwork').startActiveSpan(job, { root: true, attributes }, async (span) => {
    const fail = (thrown: unknown) => {
      if (!span.isRecording()) return;
      const { name, message, stack } = failureOf(thrown);
      span.recordException({ name, message, stack });
      span.setAttribute('error.type', name).setStatus({ code: ERROR, message }).end();
    };
    // An action that ignores its timeout may never return, and its span would never be sent.
    run.signal.addEventListener('abort', () => fail(run.signal.reason));
    try {
      const result = await next();
      if (span.isRecording()) span.end();
      return result;
    } catch (thrown) {
      fail(thrown);
      throw thrown;
    }
  });
}
