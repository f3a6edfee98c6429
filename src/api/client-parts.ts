import type { Store } from '../store/store.js';

/** A shared symbol, since each entry of a bundle has its own copy of this module. */
const PARTS = Symbol.for('clockwork.client');

interface ClientParts {
  store: Store;
  name: string;
}

/** Attaches the store and the clock's name to a client, for `clockwork/web`. */
export function withParts<T extends object>(client: T, parts: ClientParts): T {
  return Object.defineProperty(client, PARTS, { value: parts });
}

export function partsOf(client: unknown): ClientParts | undefined {
  return (client as { [PARTS]?: ClientParts } | undefined)?.[PARTS];
}
