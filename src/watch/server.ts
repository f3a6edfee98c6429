import type { Loop } from '../clock/loop.js';

export async function serve(
  _loop: Loop,
  _address: { host: string; port: number },
): Promise<{ url: string; close(): void }> {
  throw new Error('todo');
}
