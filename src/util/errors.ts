/** A mistake in what the user wrote or asked for. The command shows its message alone, and exits 2. */
export class UsageError extends Error {
  override name = 'UsageError';
  /** What kind of mistake it is. Later releases may add more. */
  readonly code:
    | 'INVALID_VALUE'
    | 'UNKNOWN_OPTION'
    | 'NOT_FOUND'
    | 'UNSUPPORTED'
    | 'STORE_REFUSED'
    | (string & {});
  /** The option that is at fault, if any. */
  field: string | undefined;

  constructor(message?: string, options?: { cause?: unknown; code?: UsageError['code']; field?: string }) {
    super(message, options);
    this.code = options?.code ?? 'INVALID_VALUE';
    this.field = options?.field;
  }
}

/** Calls `read`, and sets `field` on any UsageError that does not name a field yet. */
export function inField<T>(field: string, read: () => T): T {
  try {
    return read();
  } catch (error) {
    if (error instanceof UsageError) error.field ??= field;
    throw error;
  }
}

/** An error that fails its run, however many retries are left. */
export class FinalError extends Error {
  readonly isFinal = true;
}

/** A period, time, zone or cron expression could not be read. The message says what to write instead. */
export class FailedToParse extends UsageError {
  override name = 'FailedToParse';
}

/** An event has no action of its own, and no `job()` or `handler()` above it supplies one. */
export class NoHandlerDefined extends UsageError {
  override name = 'NoHandlerDefined';
}

export function messageOf(error: unknown): string {
  // A refused connection to a host with several addresses has messages only in its inner errors.
  if (error instanceof AggregateError && !error.message) return error.errors.map(messageOf).join('; ');
  // Some libraries pass on a copy of an error's fields.
  const { message } = Object(error) as { message?: unknown };
  return typeof message === 'string' ? message : String(error);
}

/** The `code` of a system or driver error. */
export function codeOf(error: unknown): string | undefined {
  const code = (error as { code?: unknown } | null | undefined)?.code;
  return typeof code === 'string' ? code : undefined;
}
