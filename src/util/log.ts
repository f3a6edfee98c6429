export type Level = 'debug' | 'info' | 'warn' | 'error';

/** What goes with a message. JSON logs show every field; text logs rely on the message. */
export interface Fields {
  job?: string;
  runId?: string;
  due?: string;
  durationMs?: number;
  err?: Error;
  /** Lines that belong under the message: the user's stack frames, or the end of a child's output. */
  detail?: string;
  /** What an action logged beside its message. Its presence marks the line as the action's own. */
  own?: object;
  [field: string]: unknown;
}

export interface Log {
  /** Lets a hot path leave out the work of making a line that nobody will see. */
  shows(level: Level): boolean;
  /** True if the clock's own lines show only their message, so that a hot path can omit the fields. */
  readonly isPlain?: boolean;
  write(level: Level, message: string, fields?: Fields): void;
  readonly batch?: {
    /** Defers `lines`, to batch its output, until `flush`, another line, the next loop turn or exit. */
    gather(lines: () => void): void;
    flush(): void;
  };
}
