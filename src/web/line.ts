import { plain, type Reply } from './reply.js';

const MOST_WAITING = 32;

/** Runs one piece of work at a time, so that readers never take all of the store's connections. */
export class Line {
  #last: Promise<unknown> = Promise.resolve();
  #waiting = 0;

  join<T>(work: () => T | Promise<T>): Promise<T> {
    this.#waiting++;
    const result = this.#last.then(work).finally(() => this.#waiting--);
    this.#last = result.catch(() => {});
    return result;
  }

  /** Refuses a request if the line is full. A streamed body joins the line again for each part. */
  async serve(work: () => Reply | Promise<Reply>): Promise<Reply> {
    if (this.#waiting >= MOST_WAITING)
      return plain(429, 'Too many requests are waiting. Try again.', { 'retry-after': '1' });
    const reply = await this.join(work);
    return Array.isArray(reply.body)
      ? reply
      : { ...reply, body: this.#inTurns(reply.body[Symbol.asyncIterator]()) };
  }

  async *#inTurns(parts: AsyncIterator<Buffer>): AsyncGenerator<Buffer> {
    for (;;) {
      const { value, done } = await this.join(() => parts.next());
      if (done) return;
      yield value;
    }
  }
}
