import { describe } from 'vitest';
import { historyContract } from './history.js';
import { lead } from './parts.js';
import { processesContract } from './processes.js';
import { pruningContract } from './pruning.js';
import { recordsContract } from './records.js';
import { stepsContract } from './steps.js';
import { waitingContract } from './waiting.js';

/**
 * What every store must do. `place` gives a function that opens a clock, by name, in one new empty place. If that is
 * `shared`, it can be opened twice.
 */
export function storeContract(place, { shared }) {
  const leading = () => lead(place);
  describe('records', () => recordsContract(leading));
  describe('steps', () => stepsContract(leading));
  describe('waiting', () => waitingContract(leading));
  describe('history', () => historyContract(leading));
  describe('pruning', () => pruningContract(leading));
  describe('processes', () => processesContract(leading, shared));
}
