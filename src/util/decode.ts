import { readFileSync } from 'node:fs';
import type * as Encoding from '@exodus/bytes/encoding-lite.js';
import { requireOwn } from './own-files.js';

/** The text of a file, as a browser reads it: UTF-8, or the UTF-16 that its byte-order mark names. */
export function decode(bytes: Buffer): string {
  return requireOwn<typeof Encoding>('@exodus/bytes/encoding-lite.js').legacyHookDecode(bytes);
}

/** A package.json, as npm reads it: always UTF-8, with or without a mark. */
export function readManifest(path: string): Record<string, unknown> {
  return { ...JSON.parse(new TextDecoder().decode(readFileSync(path))) };
}
