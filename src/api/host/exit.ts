import { flushOutput } from '../../logs/output.js';
import { asRefusal } from '../../store/trouble.js';
import { messageOf, UsageError } from '../../util/errors.js';
import { printable, redact } from '../../util/text.js';

/** Ends the process once its output is written, whatever the clock file has left open. */
export async function exit(status: number, patience?: number): Promise<never> {
  await flushOutput(patience);
  process.exit(status);
}

/** Prints an error's message alone, and gives the exit status that goes with it. */
export function complain(thrown: unknown): number {
  const error = asRefusal(thrown);
  process.stderr.write(`${redact(messageOf(error)).split('\n').map(printable).join('\n')}\n`);
  return error instanceof UsageError ? 2 : 1;
}
