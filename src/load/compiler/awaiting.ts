import { build, compile, fromCache } from './compile.js';

/** An import or an `export *`, as esbuild prints it. */
const IMPORT = /^(?:import (?:[^"(]*? from )?|(export \* from ))(".*?")(?: with \{.*\})?;$/gm;
const EXPORTS = /^export \{\n(.*?)\n\};$/ms;

/**
 * Compiles a file to CommonJS that may await at its top level, which esbuild alone refuses to do. The file's
 * body becomes an async function that is handed to `module.link`, and its imports stay outside to become
 * `require`s. Lines keep their places, for the source map.
 */
export function compileAwaiting(path: string): { code: string; exports: string[]; imports: string[] } {
  return fromCache(path, 'awaiting', () => {
    const draft = compile(path, 'esm', { draft: true });
    const mapAt = draft.code.lastIndexOf('//# sourceMappingURL=');
    const imports: string[] = [];
    const stars: string[] = [];
    const getters: string[] = [];
    const body = draft.code
      .slice(0, mapAt)
      .replace(/^#!/, '//')
      .replace(IMPORT, (statement, star, specifier) => {
        if (star) stars.push(`__star${stars.length}`);
        imports.push(star ? `import * as ${stars.at(-1)} from ${specifier};` : statement);
        return linesOf(statement);
      })
      .replace(EXPORTS, (clause, list: string) => {
        for (const line of list.split(',\n')) {
          const [, local, name = local] = /^\s*(\S+)(?: as (.*))?$/.exec(line) ?? [];
          getters.push(`${name}: () => ${local}`);
        }
        return linesOf(clause);
      });
    const head = `__link(async (__exporting) => { await __exporting({ ${getters} }, [${stars}]);`;
    const { code } = build(
      path,
      `${head}${body}});\n${imports.join('\n')}\n${draft.code.slice(mapAt)}`,
      'cjs',
      {
        banner: { js: '"use strict"; const __link = module.link;' },
        tsconfigRaw: { compilerOptions: { verbatimModuleSyntax: true, useDefineForClassFields: true } },
      },
    );
    return {
      code,
      exports: draft.exports ?? [],
      imports: draft.imports.filter(({ kind }) => kind === 'import-statement').map((entry) => entry.path),
    };
  });
}

function linesOf(text: string): string {
  return text.replace(/[^\n]/g, '');
}
