// Backfill requests, whose runs only a process with the clock file can work out. Each gets one answer. Both are JSON.
import { posting } from './notices.js';
import { type Database, type Fence, select } from './sql/database.js';

export class Requests {
  constructor(readonly db: Database) {}

  async put(id: string, request: object): Promise<void> {
    const { db } = this;
    await db.write([
      ['INSERT INTO requests (clock, id, request) VALUES (?, ?, ?)', db.clock, id, JSON.stringify(request)],
      ...posting(db, [{ topic: 'requests', job: '', items: [] }]),
      db.wake,
    ]);
  }

  /** The requests that have no answer, by id. */
  async open(): Promise<Map<string, unknown>> {
    const rows = await select(
      this.db,
      'SELECT id, request FROM requests WHERE clock = ? AND answer IS NULL',
      this.db.clock,
    );
    return new Map(rows.map(([id, request]) => [id as string, JSON.parse(request as string)]));
  }

  async answer(id: string, answer: object, fence: Fence): Promise<void> {
    const sql = 'UPDATE requests SET answer = ? WHERE clock = ? AND id = ?';
    await this.db.write([[sql, JSON.stringify(answer), this.db.clock, id]], fence);
  }

  /** The answer to a request, or undefined while there is none. */
  async answerTo(id: string): Promise<unknown> {
    const [[answer] = []] = await select(
      this.db,
      'SELECT answer FROM requests WHERE clock = ? AND id = ?',
      this.db.clock,
      id,
    );
    return answer ? JSON.parse(answer as string) : undefined;
  }

  async drop(id: string): Promise<void> {
    await this.db.write([['DELETE FROM requests WHERE clock = ? AND id = ?', this.db.clock, id]]);
  }
}
