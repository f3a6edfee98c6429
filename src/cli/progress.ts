const WIDEST_BAR = 30;
const REDRAW = 100;
const ERASE_LINE = '\r\x1b[K';

/** A progress line at the foot of a terminal, which makes way for other output. Only terminals get it. */
export class ProgressBar {
  readonly #write = process.stderr.write.bind(process.stderr);
  readonly #undo: (() => void)[] = [];
  #line = '';
  #drawnAt = Number.NEGATIVE_INFINITY;

  constructor() {
    for (const stream of process.stderr.isTTY ? [process.stdout, process.stderr] : []) {
      const { write } = stream;
      stream.write = (...args: unknown[]) => {
        this.#erase();
        const result = Reflect.apply(write, stream, args);
        this.#drawnAt = Number.NEGATIVE_INFINITY;
        return result;
      };
      this.#undo.push(() => Object.assign(stream, { write }));
    }
  }

  show(done: number, total: number, words: string): void {
    if (this.#undo.length === 0 || (done < total && performance.now() - this.#drawnAt < REDRAW)) return;
    const filled = Math.floor((WIDEST_BAR * done) / Math.max(1, total));
    const line = `[${'#'.repeat(filled).padEnd(WIDEST_BAR, '-')}] ${done}/${total} ${words}`;
    this.#line = line.trimEnd().slice(0, (process.stderr.columns || 80) - 1);
    this.#drawnAt = performance.now();
    this.#write(ERASE_LINE + this.#line);
  }

  close(): void {
    this.#erase();
    for (const undo of this.#undo.splice(0)) undo();
  }

  #erase(): void {
    if (this.#line) this.#write(ERASE_LINE);
    this.#line = '';
  }
}
