// The part of a build's type declarations that its entries lead to.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';

const DECLARED = /^(?:export )?(?:declare )?(?:class|const|function|import \* as|interface|type) (\w+)/;
const LISTED = /^(?:import|export) (?:type )?\{(.*)\}(?: from '(.*)')?;/;
const INLINE_IMPORT = /import\(["'](\..*?)["']\)\.(\w+)/g;

/** Each file that is reached from `entries`, as its path and the statements that are needed of it, with no comments. */
export function publicTypes(root, entries) {
  const statementsOf = (path) =>
    readFileSync(join(root, path), 'utf8')
      .replace(/^ *\/\*\*[\s\S]*?\*\/\n/gm, '')
      .split(/^(?=\w)/m);
  const namesOf = (statement) =>
    LISTED.exec(statement)?.[1].match(/\w+(?=,| $)/g) ?? DECLARED.exec(statement)?.slice(1) ?? [];
  const reached = new Map<string, Set<string>>();

  function reach(path, name) {
    if (!reached.has(path)) reached.set(path, new Set());
    if (reached.get(path).has(name)) return;
    reached.get(path).add(name);
    const fileOf = (from) => join(path, '..', from.replace(/\.js$/, '.d.ts'));
    for (const statement of statementsOf(path).filter((text) => namesOf(text).includes(name))) {
      const [isList, , from] = LISTED.exec(statement) ?? [];
      if (from?.startsWith('.')) reach(fileOf(from), name);
      if (isList) continue;
      for (const [, other, imported] of statement.matchAll(INLINE_IMPORT)) reach(fileOf(other), imported);
      for (const [word] of statement.matchAll(/\b[A-Z]\w*|(?<=typeof )\w+/g)) reach(path, word);
    }
  }

  function needed(path, statement) {
    const names = namesOf(statement).filter((name) => reached.get(path).has(name));
    if (names.length === 0) return '';
    const [, list] = LISTED.exec(statement) ?? [];
    const isNeeded = (item) => names.includes(item.trim().split(' ').at(-1));
    return list
      ? statement.replace(list, `${list.split(',').filter(isNeeded).join().trimEnd()} `)
      : statement;
  }

  for (const path of entries) for (const name of statementsOf(path).flatMap(namesOf)) reach(path, name);
  return [...reached.keys()].sort().map((path) => [
    path,
    statementsOf(path)
      .map((statement) => needed(path, statement))
      .join(''),
  ]);
}
