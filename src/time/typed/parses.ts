import { FailedToParse } from '../../util/errors.js';

/** Whether `parse` takes what it is given. Advice is only offered if it does. */
export function parses(parse: () => unknown): boolean {
  try {
    parse();
    return true;
  } catch (error) {
    if (error instanceof FailedToParse) return false;
    throw error;
  }
}
