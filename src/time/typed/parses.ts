import { FailedToParse } from '../../util/errors.js';

/** Whether `parse` succeeds. It is used to check a suggestion before offering it. */
export function parses(parse: () => unknown): boolean {
  try {
    parse();
    return true;
  } catch (error) {
    if (error instanceof FailedToParse) return false;
    throw error;
  }
}
