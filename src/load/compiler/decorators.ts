// Emits decorator metadata with Oxc, since esbuild cannot. NestJS and TypeORM need that metadata.
import { createRequire } from 'node:module';
import { TYPES_FROM } from '../modules/running-copy.js';
import type { CompilerOptions } from './tsconfig.js';
import { withoutAliases } from './type-aliases.js';

/** The helpers that Oxc's output calls. As with tsc, an enum is recorded as the type of its values. */
const HELPERS = `function __decorate(decorators, target, key, descriptor) {
  const member = arguments.length > 2;
  let result = !member ? target : descriptor === null ? Object.getOwnPropertyDescriptor(target, key) : descriptor;
  if (Reflect.decorate) result = Reflect.decorate(decorators, target, key, descriptor === null ? result : descriptor);
  else for (const decorator of decorators.toReversed())
    if (decorator) result = (member ? decorator(target, key, result) : decorator(result)) || result;
  if (member && result) Object.defineProperty(target, key, result);
  return result;
}
function __decorateParam(index, decorator) {
  return (target, key) => void decorator(target, key, index);
}
function __decorateMetadata(key, value) {
  return Reflect.metadata?.(key, value);
}
function __typeNamed(read) {
  let type;
  try { type = read(); } catch {}
  if (typeof type === "function") return type;
  const kinds = new Set(Object.entries(type ?? {}).flatMap(([key, value]) => (type[value] === +key ? [] : typeof value)));
  return kinds.size !== 1 ? Object : kinds.has("string") ? String : kinds.has("number") ? Number : Object;
}
`;

/** How Oxc writes a type whose name may or may not be a value. */
const NAMED_TYPE = /(?:typeof [\w$.]+ === "undefined" (?:\|\| )?)+\? Object : ([\w$]+)([\w$.]*)/g;
const IMPORT = /^import (?:([\w$]+),? )?(?:\{ (.*) \} |\* as ([\w$]+) )?from "(.+)";$/gm;

/** Whether a line that is no comment has something like `@Name`. */
export function hasDecorators(source: string): boolean {
  return /^(?![ \t]*(?:\*|\/\/))(?:.*[\s(,;{}])?@[A-Za-z_$(\x80-\uffff]/m.test(source);
}

/** TypeScript as JavaScript with its decorators and their metadata written out. */
export function withMetadata(path: string, source: string, options: CompilerOptions): string {
  const { transformSync }: typeof import('oxc-transform') = createRequire(import.meta.url)('oxc-transform');
  const assigns = !(
    options.useDefineForClassFields ?? /^es(next|202[2-9]|20[3-9])/i.test(options.target ?? '')
  );
  const settings: import('oxc-transform').TransformOptions = {
    lang: /x$/i.test(path) ? 'tsx' : 'ts',
    sourceType: 'module',
    decorator: {
      legacy: true,
      emitDecoratorMetadata: true,
      strictNullChecks: options.strictNullChecks ?? options.strict ?? false,
    },
    assumptions: { setPublicClassFields: assigns },
    typescript: {
      removeClassFieldsWithoutInitializer: assigns,
      onlyRemoveTypeImports: options.verbatimModuleSyntax ?? false,
    },
    jsx: 'preserve',
    helpers: { mode: 'External' as never },
    sourcemap: true,
  };
  const typeOf = (type: string) =>
    /"design:type", (\w+)\)/.exec(transformSync('a.ts', `class A { @a a: ${type}\n}`, settings).code)?.[1];
  const aliases = withoutAliases(source, typeOf);
  const { code, map, errors } = transformSync(path, aliases.source, settings);
  const error = errors.find(({ severity }) => severity === 'Error');
  if (error) {
    const before = Buffer.from(aliases.source).subarray(0, error.labels[0]?.start).toString();
    const location = { file: path, line: before.split('\n').length };
    throw Object.assign(new Error(error.message), { errors: [{ text: error.message, location }] });
  }
  const body = withLenientTypes(code, aliases.types).replace(
    /\bbabelHelpers\.(?=decorate)/g,
    '__'.padStart(13),
  );
  const inline = Buffer.from(JSON.stringify({ ...map, sourcesContent: undefined })).toString('base64');
  return `${body}\n${HELPERS}//# sourceMappingURL=data:application/json;base64,${inline}`;
}

/**
 * Makes the metadata look up imported types at run time, and tolerate their absence. An imported name may be
 * only a type, and of two entities that import each other, one is not yet defined.
 */
function withLenientTypes(code: string, aliases: Map<string, string>): string {
  const named = new Set(Array.from(code.matchAll(NAMED_TYPE), ([, name]) => name));
  const lookUps = new Map(aliases);
  const imported = code.replace(IMPORT, (line, first, list, whole, specifier, at) => {
    const module = `__types${at}`;
    const bindings: [string | undefined, string][] = [
      [first, `${module}.default`],
      [whole, module],
      ...((list as string | undefined)?.split(', ') ?? []).map((binding): [string, string] => {
        const [exported = '', local = exported] = binding.split(' as ');
        return [local, `${module}.${exported}`];
      }),
    ];
    const used = bindings.filter(([local]) => named.has(local) && !lookUps.has(local as string));
    for (const [local, lookUp] of used) lookUps.set(local as string, lookUp);
    // esbuild drops the names of the original import that are now unused.
    return used.length === 0 ? line : `${line} import * as ${module} from "${TYPES_FROM}${specifier}";`;
  });
  return imported.replace(
    NAMED_TYPE,
    (_, name, rest) => `__typeNamed(() => ${lookUps.get(name) ?? name}${rest})`,
  );
}
