import type { Readable } from 'node:stream';
import { Mask } from './mask.js';

const TAIL = 8192;
const LONGEST_LINE = 4096;
const NEWLINE = 10;
/** A run's output is logged in full up to this limit, and is then sampled, to keep a flood cheap. */
const FREE = { lines: 100_000, bytes: 16 * 2 ** 20 };
const EACH_SECOND = { lines: 100, bytes: 64 * 1024 };

/** Logs a child's output by line, and keeps the end of it. Its memory does not grow with the output. */
export class Output {
  #tail = Buffer.alloc(0);
  #allowance = { ...FREE };
  #renewed = 0;
  #omitted = 0;
  #length = 0;
  readonly #head: Buffer[] = [];
  readonly #flushes: (() => void)[] = [];

  constructor(
    readonly write: (line: string, stream: string) => void,
    readonly secrets: string[] = [],
    /** How many bytes from the start of the output to keep as well. */
    readonly headLength = 0,
  ) {}

  /** The last 8 KB of both streams, in the order they were read. */
  get tail(): string {
    return this.#tail.toString();
  }

  /** The whole output or, if it is too long, its start and its end with a note between them. */
  get whole(): string {
    const head = Buffer.concat(this.#head);
    const rest = this.#length - head.length;
    const note = rest > TAIL ? `\n(${rest - TAIL} bytes were left out)\n` : '';
    const end = this.#tail.subarray(Math.max(0, this.#tail.length - rest));
    return Buffer.concat([head, Buffer.from(note), end]).toString();
  }

  read(stream: Readable, name: string): void {
    let partial = Buffer.alloc(0);
    const mask = this.secrets.length > 0 ? new Mask(this.secrets) : undefined;
    const flush = () => {
      if (mask) take(mask.rest());
      if (partial.length > 0) this.#log(partial, name);
      partial = Buffer.alloc(0);
    };
    this.#flushes.push(flush);
    const take = (chunk: Buffer) => {
      if (this.#length < this.headLength) this.#head.push(chunk);
      this.#length += chunk.length;
      this.#tail = Buffer.concat([this.#tail, chunk.subarray(-TAIL)]).subarray(-TAIL);
      if (this.#mayLog()) partial = this.#logLines(Buffer.concat([partial, chunk]), name);
      else this.#omitted += chunk.length;
    };
    stream.on('error', () => {}).on('end', flush);
    stream.on('data', (chunk: Buffer) => {
      take(mask ? mask.next(chunk) : chunk);
      // One chunk for each turn of the event loop leaves room for timers.
      stream.pause();
      setImmediate(() => stream.resume());
    });
  }

  /** Logs any unfinished line, and how many bytes were left out of the log. */
  flush(): void {
    for (const flush of this.#flushes) flush();
    this.#confess();
  }

  /** Logs the complete lines of `data`, and returns the unfinished rest. */
  #logLines(data: Buffer, name: string): Buffer<ArrayBuffer> {
    let start = 0;
    while (this.#allowance.lines > 0 && this.#allowance.bytes > 0) {
      const length = data.subarray(start, start + LONGEST_LINE + 1).indexOf(NEWLINE);
      if (length < 0 && data.length - start <= LONGEST_LINE) return Buffer.from(data.subarray(start));
      const end = length < 0 ? characterStart(data, start + LONGEST_LINE) : start + length;
      this.#log(data.subarray(start, end), name);
      start = length < 0 ? end : end + 1;
    }
    this.#omitted += data.length - start;
    this.#renewed = performance.now();
    return Buffer.alloc(0);
  }

  #log(line: Buffer, name: string): void {
    this.#allowance.lines--;
    this.#allowance.bytes -= line.length;
    this.write(line.toString().replace(/\r$/, ''), name);
  }

  #mayLog(): boolean {
    if (this.#allowance.lines > 0 && this.#allowance.bytes > 0) return true;
    if (performance.now() - this.#renewed < 1000) return false;
    this.#allowance = { ...EACH_SECOND };
    this.#confess();
    return true;
  }

  #confess(): void {
    if (this.#omitted > 0)
      this.write(`(${this.#omitted} bytes of output were left out of the log)`, 'stderr');
    this.#omitted = 0;
  }
}

/** Backs up from `index` so as not to cut a UTF-8 character in two. */
function characterStart(data: Buffer, index: number): number {
  let start = index;
  while (start > index - 3 && ((data[start] as number) & 0xc0) === 0x80) start--;
  return start;
}
