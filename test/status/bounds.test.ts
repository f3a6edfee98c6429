import { setImmediate } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { gradual } from '../../src/status/bounds.js';

function counter() {
  const state = { size: 1, rests: [], fails: false };
  const read = gradual(
    async function* () {
      for (let count = 1; ; count++) {
        if (state.fails) throw new Error('the store is away');
        if (count >= state.size) return count;
        yield count;
      }
    },
    () => new Promise((resolve) => state.rests.push(resolve)),
  );
  const step = () => setImmediate(state.rests.shift()());
  return { state, read, step };
}

test('work of one step is always fresh, and longer work says that it is partial until it is done', async () => {
  const { state, read, step } = counter();
  expect(await read()).toEqual({ value: 1, isPartial: false });
  state.size = 3;
  expect(await read()).toEqual({ value: 1, isPartial: true });
  await step();
  expect([await read(), state.rests.length]).toEqual([{ value: 2, isPartial: true }, 1]);
  await step();
  expect(await read()).toEqual({ value: 3, isPartial: false });
});

test('trouble in the background reaches the next caller', async () => {
  const { state, read, step } = counter();
  state.size = 3;
  await read();
  state.fails = true;
  await step();
  await expect(read()).rejects.toThrow('the store is away');
});
