// A run's args are stored as JSON. A value that JSON would change or lose is refused.
import { messageOf, UsageError } from '../util/errors.js';
import { kindOf } from '../util/text.js';

const LARGEST_ARGS = 64 * 1024;

export function readArgs(value: unknown, name = 'args'): string {
  const tooLarge = () =>
    new UsageError(`${name} is over 64 KB. Pass an id, and let the action load the rest.`);
  const paths = new Map<unknown, string>();
  let size = 0;
  function checked(this: Record<string, unknown>, key: string, part: unknown): unknown {
    const isListed = Array.isArray(this);
    const path = paths.has(this) ? paths.get(this) + (isListed ? `[${key}]` : `.${key}`) : name;
    if (isLost(part, this[key], isListed)) {
      const what = part === null ? 'an invalid date' : kindOf(part);
      throw new UsageError(
        `${name} must be JSON, and ${path} is ${what}. Pass text, a number or plain data.`,
      );
    }
    if (typeof part === 'object') paths.set(part, path);
    // Stops early, so that a huge value is never written out whole.
    size += 1 + (typeof part === 'string' ? part.length : 0) + (isListed ? 0 : key.length);
    if (size > LARGEST_ARGS) throw tooLarge();
    return part;
  }
  try {
    const json = JSON.stringify(value, checked);
    if (Buffer.byteLength(json) <= LARGEST_ARGS) return json;
  } catch (error) {
    if (error instanceof UsageError) throw error;
    throw new UsageError(`${name} must be JSON: ${messageOf(error).split('\n')[0]}.`);
  }
  throw tooLarge();
}

/** Whether JSON would lose the value `given`. `part` is the result of its `toJSON`, or else the value. */
function isLost(part: unknown, given: unknown, isListed: boolean): boolean {
  if (part === null) return given instanceof Object && Number.isNaN(given.valueOf());
  if (part === undefined) return isListed;
  if (typeof part === 'number') return !Number.isFinite(part);
  return !/ (String|Boolean|Array|Object)]$/.test(Object.prototype.toString.call(part));
}

/** Refuses JSON with a whole number that parsing would round, as it would a 64-bit id. */
export function refuseRounding(json: string): void {
  let key = '';
  for (const [token, name] of json.matchAll(/("(?:[^"\\]|\\.)*")\s*:|"(?:[^"\\]|\\.)*"|[-\d][\d.eE+-]*/g)) {
    if (name) key = ` of ${name}`;
    if (/^-?\d{16,}$/.test(token) && String(Number(token)) !== token)
      throw new UsageError(`The number ${token}${key} would be rounded. Write it as text: "${token}".`, {
        field: 'args',
      });
  }
}
