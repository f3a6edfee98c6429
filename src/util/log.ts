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
  /** Set where a line of the clock's own shows its message alone, so that a hot path can leave out its fields. */
  readonly isPlain?: boolean;
  write(level: Level, message: string, fields?: Fields): void;
  /** For writing many lines at once. */
  readonly batch?: {
    /** Puts off calling `lines`, whose lines go in one write, until `flush`, another line, the end of the work in hand or the process's exit. */
    gather(lines: () => void): void;
    flush(): void;
  };
}
