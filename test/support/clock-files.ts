import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { lines } from './process.js';

/**
 * A clock file whose actions can call `note(text)`, which appends to `notes` beside it, and `gate(run)`, which
 * waits until a file named `open` is there, or the run is aborted.
 */
export function clockFile(body) {
  return `import { appendFileSync, existsSync } from 'node:fs';
const note = (text) => appendFileSync(new URL('./notes', import.meta.url), text + '\\n');
const gate = async (run) => {
  while (!existsSync(new URL('./open', import.meta.url))) {
    run.signal.throwIfAborted();
    await new Promise((resolve) => setTimeout(resolve, 20));
  }
};
${body}
`;
}

export const notes = (dir) => lines(join(dir, 'notes'));

/** Waits until there are `more` notes than now. */
export function moreNotes(dir, more = 1) {
  const wanted = notes(dir).length + more;
  return expect.poll(() => notes(dir).length).toBeGreaterThanOrEqual(wanted);
}

export function isRunning(pid) {
  try {
    return !/\) Z /.test(readFileSync(`/proc/${Number(pid)}/stat`, 'utf8'));
  } catch {
    return false;
  }
}

/**
 * Checks the promises for a job that is due each second and notes its run's id: no id started twice, nothing
 * ran off the record, and each due time has exactly one record.
 */
export function expectAccountedFor(ids, history) {
  expect(ids).toEqual([...new Set(ids)]);
  const outcomes = new Map(history.map((run) => [run.id, run.outcome]));
  for (const id of ids) expect(outcomes.get(id), id).toMatch(/^(succeeded|interrupted|running)$/);
  for (const run of history) if (run.outcome === 'succeeded') expect(ids).toContain(run.id);
  const oldestFirst = history.toReversed();
  const expected = oldestFirst.slice(0, -1).map((run) => Date.parse(run.until ?? run.due) + 1000);
  expect(oldestFirst.slice(1).map((run) => Date.parse(run.due))).toEqual(expected);
}
