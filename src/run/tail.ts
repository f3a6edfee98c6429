import { redact } from '../util/text.js';

/** How many bytes of its log and output a run keeps. */
const KEPT = 8192;

/** Adds to an attempt's output, and drops the text that is too old to be part of the stored tail. */
export function append(printed: string, text: string): string {
  const whole = printed + text;
  return whole.length > 4 * KEPT ? whole.slice(-2 * KEPT) : whole;
}

/** The end of the output, as stored. Secrets are masked before the cut, since a cut secret is not found. */
export function tailOf(printed: string): string | undefined {
  if (printed === '') return undefined;
  const bytes = Buffer.from(redact(printed));
  let start = Math.max(0, bytes.length - KEPT);
  while (((bytes[start] as number) & 0xc0) === 0x80) start++;
  return bytes.toString('utf8', start);
}
