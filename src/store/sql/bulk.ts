// Writes many rows in few statements. Most of the cost is in taking each value out of JSON, and among runs
// that are due together most values are the same, so those are given once.
import { chunks } from '../../util/collections/queue.js';
import { BadContent } from '../trouble.js';
import type { ColumnType, Statement, Value, Writer } from './database.js';
import type { Table } from './table.js';

// Keeps each statement's JSON to a few megabytes.
const ROWS_AT_ONCE = 20_000;

type Field<T> = keyof T & string;

/** Inserts the records. `conflict` says what becomes of one whose key is taken: by default, the write fails. `also` is one more column. */
export function inserts<T>(
  db: Writer,
  table: Table<T>,
  records: readonly T[],
  conflict = '',
  [also, value]: string[] = [],
): Statement[] {
  return Array.from(chunks(records, ROWS_AT_ONCE), (some) => {
    const fields = table.fields.filter((field) => some.some((record) => record[field] !== undefined));
    const [given, ...values] = givenRows(db, table, some, fields);
    const names = fields.map((field) => table.column(field).name);
    const columns = ['clock', ...names, ...(also ? [also] : [])].join(', ');
    const rows = `SELECT given.*${also ? `, ${value}` : ''} FROM (${given}) AS given WHERE true`;
    return [`INSERT INTO ${db.by(table.name)} (${columns}) ${rows} ${conflict}`, ...values];
  });
}

/** For `inserts`: a record takes the place of the one that has its key. */
export function overwriting<T>(table: Table<T>): string {
  const names = (fields: Field<T>[]) => fields.map((field) => table.column(field).name);
  const changes = names(table.fields.filter((field) => !table.key.includes(field)));
  return `ON CONFLICT (clock, ${names(table.key)}) DO UPDATE SET ${changes.map((name) => `${name} = excluded.${name}`)}`;
}

export interface Update<T> {
  /** The fields that each row takes from its record. */
  takes?: Field<T>[];
  /** Further assignments. Here and in `where`, a field of the record is `new_` and its column's name. */
  sets?: string;
  /** The fields of the record that only `sets` and `where` use. */
  uses?: Field<T>[];
  /** Write a column that an index has as `column || ''` or `column + 0`, or a planner may go by that index and not by the key. */
  where?: string;
  returning?: string;
}

/** Changes the rows that have the records' keys. */
export function updates<T>(
  db: Writer,
  table: Table<T>,
  records: readonly T[],
  update: Update<T>,
): Statement[] {
  const { takes = [], sets, uses = [], where = 'true', returning } = update;
  const same = (field: Field<T>) => `${table.column(field).name} = new_${table.column(field).name}`;
  return Array.from(chunks(records, ROWS_AT_ONCE), (some) => {
    const [given, ...values] = givenRows(db, table, some, [...table.key, ...takes, ...uses]);
    return [
      `UPDATE ${table.name} SET ${[...takes.map(same), ...(sets ? [sets] : [])].join(', ')} FROM (${given} ${db.apart}) AS given
        WHERE clock = new_clock AND ${table.key.map(same).join(' AND ')} AND ${where}${returning ? ` RETURNING ${returning}` : ''}`,
      ...values,
    ];
  });
}

/** A SELECT of the clock and the records' fields. One record alone needs no JSON, and is much quicker to plan. */
function givenRows<T>(db: Writer, table: Table<T>, records: readonly T[], fields: Field<T>[]): Statement {
  const first = records[0] as T;
  const varying = fields.filter((field) => records.some((record) => record[field] !== first[field]));
  const writer = (field: Field<T>) => {
    const { write } = table.column(field);
    return (record: T) => ((write ? write(record[field]) : record[field]) ?? null) as Value;
  };
  const values: Value[] = [db.clock];
  const columns = fields.map((field) => {
    const { name, type } = table.column(field);
    if (varying.includes(field)) return `c${varying.indexOf(field)} AS new_${name}`;
    const value = writer(field)(first);
    if (value !== null) values.push(value);
    return `CAST(${value === null ? 'NULL' : '?'} AS ${type}) AS new_${name}`;
  });
  const select = `SELECT CAST(? AS text) AS new_clock, ${columns.join(', ')}`;
  if (varying.length === 0) return [select, ...values];
  const types = varying.map((field): ColumnType => table.column(field).type);
  const writers = varying.map(writer);
  const rows = records.map((record) => writers.map((write) => write(record)));
  return [`${select} FROM (${db.rows(types)}) AS varying_columns`, ...values, JSON.stringify(rows)];
}

/**
 * Writes `items` together or, if the store refuses their content, in halves, down to the one that is at fault. So one
 * bad item never holds up the rest.
 */
export async function writeOrSplit<T>(
  items: T[],
  write: (items: T[]) => Promise<unknown>,
  refused: (item: T, error: Error) => Promise<void>,
): Promise<void> {
  try {
    await write(items);
  } catch (error) {
    if (!(error instanceof BadContent)) throw error;
    if (items.length <= 1) return refused(items[0] as T, error);
    await writeOrSplit(items.slice(0, items.length >> 1), write, refused);
    await writeOrSplit(items.slice(items.length >> 1), write, refused);
  }
}
