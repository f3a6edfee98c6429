import { messageOf, UsageError } from '../../util/errors.js';
import { Backfill, type BackfillParts } from './backfill.js';
import type { BackfillNews } from './request.js';

const TELL_EVERY = 200;

/**
 * Does a backfill that another process has asked for, and answers again and again with how it stands. It stops when the
 * request is dropped. After any trouble it falls silent, and the other process asks again.
 */
export async function serveBackfill(request: string, text: string, parts: BackfillParts): Promise<void> {
  const { store, journal, time } = parts;
  let beat = 1;
  let toldAt = Number.NEGATIVE_INFINITY;
  const tell = (news?: BackfillNews) => {
    toldAt = time.elapsed();
    journal.batch.answers.push({ request, beat: ++beat, news: structuredClone(news) });
  };
  // A slow `if` can keep it from its first news for long.
  let stopBeating = () => {};
  const keepBeating = () => {
    tell();
    stopBeating = time.after(1000, keepBeating, true);
  };
  keepBeating();
  try {
    const news = await new Backfill(JSON.parse(text), parts).run(async (latest) => {
      stopBeating();
      if (time.elapsed() - toldAt >= TELL_EVERY) tell(latest);
      return (await store.answers([request])).length > 0;
    });
    tell(news);
  } catch (error) {
    if (error instanceof UsageError) journal.batch.answers.push({ request, error: error.message });
    else parts.log.write('warn', `A backfill was cut short: ${messageOf(error)}`);
  } finally {
    stopBeating();
  }
}
