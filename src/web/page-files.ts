// The build for bundlers replaces this module with one that contains the files' texts.

import { readdirSync, readFileSync } from 'node:fs';

const PAGE = new URL('page/', import.meta.url);

/** The name and the text of each file of the page. */
export function pageFiles(): [name: string, text: string][] {
  return readdirSync(PAGE, { recursive: true, encoding: 'utf8' })
    .filter((name) => name.includes('.'))
    .map((name) => [name.replaceAll('\\', '/'), readFileSync(new URL(name, PAGE), 'utf8')]);
}
