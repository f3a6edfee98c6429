// How statements are written into a message.
import type { Statement, Value } from '../sql/database.js';

const MOST_PREPARED = 200;
/** A statement with a longer value is not prepared, since it takes far longer to run than to plan. */
const LONGEST_VALUE = 4000;
/** Plans are discarded after a transaction this slow, in ms, since a young table's plans may not suit it once grown. */
const SLOW = 20;

/** A message of several statements takes no parameters, so values are written into it as literals. */
export function bind([sql, ...values]: Statement): string {
  let index = 0;
  return sql.replace(/\?/g, () => literal(values[index++] ?? null));
}

function literal(value: Value): string {
  if (value === null) return 'NULL';
  if (typeof value === 'number') return `(${value})`;
  // An E'' string reads the same whatever standard_conforming_strings is. A NUL would end the message.
  return `E'${value.replace(/['\\]/g, '$&$&').replaceAll('\0', '\uFFFD')}'`;
}

/** The statements that one session has prepared. A small one takes longer to parse and plan than to run. */
export class Prepared {
  readonly #names = new Map<string, string>();
  /** The statements that the current message prepares. The message may fail before it reaches them. */
  #unsure = new Map<string, string>();
  #count = 0;
  #lastName = 0;
  #wasSlow = false;

  /** The commands to send first, and each statement's text. A statement's result follows any PREPARE's. */
  write(statements: Statement[]): { before: string[]; body: string[] } {
    const isFull = this.#count >= MOST_PREPARED;
    const before = isFull ? ['DEALLOCATE ALL'] : this.#wasSlow ? ['DISCARD PLANS'] : [];
    if (isFull) {
      this.#names.clear();
      this.#count = 0;
    }
    this.#unsure = new Map();
    return { before, body: statements.map((statement) => this.#execute(statement)) };
  }

  /** Call this when the last message has succeeded, with the time that it took. */
  took(ms: number): void {
    for (const [key, name] of this.#unsure) this.#names.set(key, name);
    this.#wasSlow = ms > SLOW;
  }

  #execute(statement: Statement): string {
    const [sql, ...values] = statement;
    const isSmall = values.every((value) => typeof value !== 'string' || value.length <= LONGEST_VALUE);
    if (values.length === 0 || !isSmall) return bind(statement);
    const types = values.map(typeOf);
    const key = `${types}\n${sql}`;
    const known = this.#names.get(key) ?? this.#unsure.get(key);
    const name = known ?? `s${++this.#lastName}`;
    const given = values.filter(typeOf);
    const execute = `EXECUTE ${name}${given.length > 0 ? `(${given.map(literal)})` : ''}`;
    if (known) return execute;
    this.#unsure.set(key, name);
    this.#count++;
    let [index, number] = [0, 0];
    const text = sql.replace(/\?/g, () => (types[index++] ? `$${++number}` : 'NULL'));
    return `PREPARE ${name}${given.length > 0 ? `(${types.filter(Boolean)})` : ''} AS ${text};\n${execute}`;
  }
}

/** A NULL stays in the text, where it takes the type that is wanted. */
function typeOf(value: Value | undefined): string {
  if (value === null || value === undefined) return '';
  return typeof value === 'string' ? 'text' : Number.isInteger(value) ? 'bigint' : 'numeric';
}
