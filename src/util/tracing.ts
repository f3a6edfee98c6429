// OpenTelemetry, as the application has set it up. A copy of its API that we loaded would ignore an SDK older than itself.
import type { ContextManager, TracerProvider } from '@opentelemetry/api';

/** Where every copy of @opentelemetry/api keeps what an SDK has registered. */
const REGISTRY = Symbol.for('opentelemetry.js.api.1');
/** The key that the SDK's own exporters set, so that their requests are not traced. */
const SUPPRESSED = Symbol.for('OpenTelemetry SDK Context Key SUPPRESS_TRACING');

function registered(): { trace?: TracerProvider; context?: ContextManager } | undefined {
  return Reflect.get(globalThis, REGISTRY);
}

/** Nothing, unless the application has set up OpenTelemetry. */
export function tracerProvider(): TracerProvider | undefined {
  return registered()?.trace;
}

/** Keeps the clock's own queries and requests, which hold secrets and never stop, out of the application's traces. */
export function untraced<T>(work: () => T): T {
  const contexts = registered()?.context;
  return contexts ? contexts.with(contexts.active().setValue(SUPPRESSED, true), work) : work();
}
