// The option `schema`, which takes any validator that implements https://standardschema.dev.

import { FinalError, UsageError } from '../util/errors.js';

const MOST_ISSUES = 10;

interface Issue {
  readonly message: string;
  readonly path?: readonly (PropertyKey | { readonly key: PropertyKey })[] | undefined;
}

type Result<Output> =
  { readonly value: Output; readonly issues?: undefined } | { readonly issues: readonly Issue[] };

/** A Standard Schema, which gives values of the type `Output`. */
export interface Schema<Output = unknown> {
  readonly '~standard': {
    readonly validate: (value: unknown) => Result<Output> | Promise<Result<Output>>;
  };
}

class InvalidArgs extends FinalError {}

export function readSchema(value: unknown): Schema {
  if (typeof (value as Partial<Schema> | null)?.['~standard']?.validate === 'function')
    return value as Schema;
  throw new UsageError(
    'schema is not a Standard Schema. Pass one of zod 3.24 or later, or of valibot 1 or later.',
  );
}

/** Validates the args, and returns the schema's output. */
export async function parseArgs(schema: Schema, args: unknown): Promise<unknown> {
  const result = await schema['~standard'].validate(args);
  if (!result.issues) return result.value;
  const issues = result.issues.slice(0, MOST_ISSUES).map(({ message, path = [] }) => {
    const keys = path.map((part) => String(typeof part === 'object' ? part.key : part));
    return `${['args', ...keys].join('.')}: ${message}`;
  });
  throw new InvalidArgs(issues.join('; '));
}
