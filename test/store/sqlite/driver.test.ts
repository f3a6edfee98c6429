import { join } from 'node:path';
import { expect, test } from 'vitest';
import { connectTo, scalar } from '../../../src/store/sqlite/driver.js';
import { folder } from '../../support/process.js';

test('a read that was busy, and was tried again, does not keep a migration from dropping a table', () => {
  const path = join(folder(), 'a.db');
  const [db, other] = [connectTo(path), connectTo(path)];
  db.exec('CREATE TABLE t (a)');
  other.exec('BEGIN EXCLUSIVE');
  expect(() => scalar(db, 'PRAGMA user_version')).toThrow('database is locked');
  other.exec('PRAGMA user_version = 7; COMMIT');
  expect(scalar(db, 'PRAGMA user_version')).toBe(7);
  db.exec('BEGIN IMMEDIATE; DROP TABLE t; PRAGMA user_version = 8; COMMIT');
  expect(scalar(db, 'PRAGMA user_version')).toBe(8);
});
