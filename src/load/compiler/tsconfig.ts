import { readFileSync } from 'node:fs';
import type { TsConfigJson } from 'get-tsconfig';
import { requireOwn } from '../../util/own-files.js';

export type CompilerOptions = TsConfigJson.CompilerOptions;

const known = new Map<string, CompilerOptions>();

/** A tsconfig's options, merged with its bases. A broken file gives none here, and esbuild reports it. */
export function compilerOptions(tsconfig: string | undefined): CompilerOptions {
  if (!tsconfig) return {};
  if (!known.has(tsconfig)) known.set(tsconfig, parse(tsconfig)?.compilerOptions ?? {});
  return known.get(tsconfig) as CompilerOptions;
}

/** Text that changes when the tsconfig or one of its bases does. */
export function fingerprintOf(tsconfig: string | undefined): string {
  let text = '';
  try {
    if (tsconfig) text = readFileSync(tsconfig, 'utf8');
  } catch {
    return 'unreadable';
  }
  return text.includes('"extends"') ? text + JSON.stringify(compilerOptions(tsconfig)) : text;
}

function parse(tsconfig: string): TsConfigJson | undefined {
  try {
    return requireOwn<typeof import('get-tsconfig')>('get-tsconfig').parseTsconfig(tsconfig);
  } catch {
    return undefined;
  }
}
