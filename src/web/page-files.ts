// The build for bundlers has the files' texts in this module's place.

import { readdirSync, readFileSync } from 'node:fs';

const PAGE = new URL('page/', import.meta.url);

/** The name and the text of each file of the page. */
export function pageFiles(): [name: string, text: string][] {
  return readdirSync(PAGE, { recursive: true, encoding: 'utf8' })
    .filter((name) => name.includes('.'))
    .map((name) => [name.replaceAll('\\', '/'), readFileSync(new URL(name, PAGE), 'utf8')]);
}
