// Resolves a file's type aliases, which Oxc records as Object, while tsc records the aliased type.

/** Matches a type alias. Its text ends at a semicolon, or before a line that does not continue it. */
const ALIAS =
  /^([ \t]*(?:export\s+)?(?:declare\s+)?type\s+)([\w$]+)(?=\s*=\s*((?:[^;\n]|\n\s*(?=[|&]|\/\/))+))/gm;
const RECORDED = /^(String|Number|Boolean|BigInt|Symbol|Array|Function)$/;
/** A member of a constant list or object, whose values tell its type. */
const MEMBER = /^\(?typeof ([\w$]+)\)?\[(?:number|keyof typeof \1)\]$/;
const DEEPEST = 8;

/**
 * Renames each alias that resolves to a known type, so that Oxc writes a look-up for it. Returns the new
 * source, and the result for each look-up. `typeOf` gives what Oxc records for a type's text.
 */
export function withoutAliases(
  source: string,
  typeOf: (type: string) => string | undefined,
): { source: string; types: Map<string, string> } {
  const aliases = new Map(
    Array.from(source.matchAll(ALIAS), ([, , name, text]) => [name as string, (text as string).trim()]),
  );
  const writtenOut = (text: string, depth: number): string =>
    text
      .replace(/'[^']*'|"[^"]*"|[\w$]+/g, (word) =>
        depth < DEEPEST && aliases.has(word)
          ? `(${writtenOut(aliases.get(word) as string, depth + 1)}\n)`
          : word,
      )
      .slice(0, 10_000);
  const types = new Map<string, string>();
  for (const [name, text] of aliases) {
    // Oxc already writes a look-up for a name that is also a value.
    if (
      new RegExp(`\\b(?:const|let|var|function|class|namespace)\\s+${escaped(name)}(?![\\w$])`).test(source)
    )
      continue;
    const type = MEMBER.exec(text)?.[1] ?? RECORDED.exec(typeOf(writtenOut(text, 0)) ?? '')?.[0];
    if (type) types.set(name, type);
  }
  const renamed = source
    .replace(ALIAS, (whole, before, name) => (types.has(name) ? `${before}${name}$alias` : whole))
    .replace(
      /^([ \t]*export\s*\{)([^}]*)(?=\}(?!\s*from))/gm,
      (_, before, list: string) =>
        before +
        list.replace(/(^\s*|,\s*)([\w$]+)/g, (item, space, name) =>
          types.has(name) ? `${space}type ${name}` : item,
        ),
    );
  return { source: renamed, types };
}

function escaped(name: string): string {
  return name.replaceAll('$', '\\$');
}
