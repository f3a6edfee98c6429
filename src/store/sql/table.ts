// A table is described once, field by field. Its record's type, its columns and its decoding all follow from that.
import type { ColumnType, Row, Value } from './database.js';

export interface Column<T> {
  type: ColumnType;
  /** Default: the field's name, in snake case. */
  name?: string;
  read?(value: Value): T;
  write?(value: T): Value | undefined;
}

type Columns = Record<string, Column<unknown>>;
type ValueOf<C> = C extends Column<infer T> ? T : never;

/** The type of a table's records. A field that may be NULL is optional. */
export type RecordOf<C> = {
  readonly [F in keyof C as undefined extends ValueOf<C[F]> ? never : F]: ValueOf<C[F]>;
} & {
  readonly [F in keyof C as undefined extends ValueOf<C[F]> ? F : never]?: ValueOf<C[F]>;
};

export const text = <T extends string = string>(): Column<T> => ({ type: 'text' });
export const whole: Column<number> = { type: 'bigint' };
export const maybe = <T>(column: Column<T>) => column as Column<T | undefined>;
export const flag: Column<boolean | undefined> = {
  type: 'bigint',
  read: (value) => value === 1 || undefined,
  write: (value) => (value ? 1 : undefined),
};
export const json = <T>(): Column<T | undefined> => ({
  type: 'text',
  read: (value) => (value === null ? undefined : JSON.parse(value as string)),
  write: (value) => JSON.stringify(value),
});
/** Text that may hold anything. PostgreSQL refuses a NUL or half a surrogate pair, and would fail the whole write for one. */
export const freeText: Column<string | undefined> = {
  type: 'text',
  write: (value) => value?.toWellFormed().replaceAll('\0', '\uFFFD'),
};

export class Table<T> {
  readonly fields: (keyof T & string)[];
  /** All the columns, for a SELECT whose rows go to `read`. */
  readonly columns: string;
  readonly #byField: Record<string, Column<unknown> & { name: string }> = {};
  readonly #readers: Column<unknown>['read'][];
  /** The record of a row of NULLs. */
  readonly #blank: Record<string, unknown>;

  constructor(
    readonly name: string,
    /** The fields that, after the clock, are its primary key. */
    readonly key: (keyof T & string)[],
    columns: Columns,
  ) {
    for (const [field, column] of Object.entries(columns))
      this.#byField[field] = { name: field.replace(/[A-Z]/g, '_$&').toLowerCase(), ...column };
    this.fields = Object.keys(columns) as (keyof T & string)[];
    this.columns = this.fields.map((field) => `${name}.${this.column(field).name}`).join(', ');
    this.#readers = this.fields.map((field) => this.column(field).read);
    // An object that gains its fields one by one is slow to make and to use, and a copy of a parsed one is not.
    this.#blank = JSON.parse(JSON.stringify(Object.fromEntries(this.fields.map((field) => [field, null]))));
    for (const field of this.fields) this.#blank[field] = this.column(field).read?.(null);
  }

  column(field: keyof T & string): Column<unknown> & { name: string } {
    return this.#byField[field] as Column<unknown> & { name: string };
  }

  /** Decodes a row that starts with this table's columns. A `packed` row is one JSON list. */
  readonly read = (given: Row): T => {
    const row: Row = given.length === 1 ? JSON.parse(given[0] as string) : given;
    const record = { ...this.#blank };
    for (let index = 0; index < this.fields.length; index++) {
      const [value = null, read] = [row[index], this.#readers[index]];
      if (value !== null) record[this.fields[index] as string] = read ? read(value) : value;
    }
    return record as T;
  };

  /** Gives the record's own fields, without whatever else the object carries. */
  copy(record: T): T {
    const copy = { ...this.#blank };
    for (const field of this.fields) copy[field] = record[field];
    return copy as T;
  }
}
