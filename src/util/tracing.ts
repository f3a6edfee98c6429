// Uses the application's OpenTelemetry. Our own copy of the API would ignore an older SDK.
import type { ContextManager, TracerProvider } from '@opentelemetry/api';

/** Where every copy of @opentelemetry/api keeps what an SDK has registered. */
const REGISTRY = Symbol.for('opentelemetry.js.api.1');
/** The key that the SDK's own exporters set, so that their requests are not traced. */
const SUPPRESSED = Symbol.for('OpenTelemetry SDK Context Key SUPPRESS_TRACING');

function registered(): { trace?: TracerProvider; context?: ContextManager } | undefined {
  return Reflect.get(globalThis, REGISTRY);
}

/** Undefined unless the application has set up OpenTelemetry. */
export function tracerProvider(): TracerProvider | undefined {
  return registered()?.trace;
}

/** Keeps the clock's own queries and requests, which are constant and hold secrets, out of traces. */
export function untraced<T>(work: () => T): T {
  const contexts = registered()?.context;
  return contexts ? contexts.with(contexts.active().setValue(SUPPRESSED, true), work) : work();
}
