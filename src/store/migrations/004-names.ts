// The first step to format 4. Earlier formats held a job's name as it was written, with any secret in it.
import { maskedName, secretsOf } from '../../util/command-secrets.js';
import { looseId, tagOf } from '../ids.js';

/** How a column holds a job's name: as all of it, as the start of an id, as a string of JSON, or among other words. */
type Form = 'name' | 'id' | 'json' | 'words';

const COLUMNS: Record<string, Record<string, Form>> = {
  events: { id: 'id', spelling: 'id', job: 'name', schedule: 'words' },
  runs: { event: 'id', follower: 'id', job: 'name', error: 'words' },
  schedules: { job: 'name' },
  pauses: { target: 'name' },
  renames: { job: 'name', former: 'name' },
  requests: { event: 'id', target: 'words', answer: 'json' },
  cancels: { target: 'name' },
  permits: { id: 'words' },
  alerts: { id: 'json', note: 'json' },
  outlines: { outline: 'json' },
  clocks: { context: 'json' },
  processes: { record: 'json', jobs: 'json' },
};

/** The rows of `namesIn`, and how to write text in SQL. `written` must not spell the name out if the SQL may be shown. */
export interface Names {
  found: [clock: string, name: string][];
  literal(text: string): string;
  written(name: string): string;
}

export function hasWrittenNames(format: number): boolean {
  return format > 0 && format < 4;
}

/** A SELECT of each `clock` and `name` that a store of this format has. A pause may be of a schedule, whose id is no name. */
export function namesIn(format: number): string {
  return `SELECT clock, job AS name FROM runs UNION SELECT clock, job FROM schedules
    UNION SELECT clock, substr(id, 1, length(id) - 17) FROM events UNION SELECT clock, job FROM events WHERE job IS NOT NULL
    UNION SELECT clock, target FROM pauses WHERE NOT EXISTS (SELECT 1 FROM schedules WHERE clock = pauses.clock AND id = target)
    ${format > 1 ? 'UNION SELECT clock, job FROM renames UNION SELECT clock, former FROM renames' : ''}`;
}

/** The statements that mask the secrets in job names, on tables of format 3. */
export function maskNames(names: Names): string[] {
  const { literal } = names;
  const found = names.found.filter(([, name]) => maskedName(name) !== name);
  // One name may be the start of another.
  const distinct = [...new Set(found.map(([, name]) => name))].sort((a, b) => b.length - a.length);
  return [
    ...distinct.flatMap((name) => maskName(name, names)),
    // The id of a job's triggered runs has a digest of its name.
    ...found.flatMap(([clock, name]) => {
      const masked = maskedName(name);
      const [was, is] = [`${masked}~${tagOf(looseId(clock, name))}`, looseId(clock, masked)].map(literal);
      return [
        `UPDATE runs SET event = ${is} WHERE event = ${was}`,
        `UPDATE events SET id = ${is} WHERE id = ${was}`,
      ];
    }),
  ];
}

function maskName(name: string, { literal, written }: Names): string[] {
  const [was, is] = [written(name), literal(maskedName(name))];
  const slash = literal('\\');
  const inJson = (text: string) =>
    `'"' || replace(replace(${text}, ${slash}, ${slash} || ${slash}), '"', ${slash} || '"')`;
  const masked: Record<Form, (column: string) => string> = {
    name: (column) => `CASE ${column} WHEN ${was} THEN ${is} ELSE ${column} END`,
    id: (column) =>
      `CASE substr(${column}, 1, length(${column}) - 17) WHEN ${was} THEN ${is} || substr(${column}, length(${column}) - 16) ELSE ${column} END`,
    json: (column) =>
      ['"', '~'].reduce(
        (text, end) => `replace(${text}, ${inJson(was)} || '${end}', ${inJson(is)} || '${end}')`,
        column,
      ),
    words: (column) => `replace(${column}, ${was}, ${is})`,
  };
  // What a run printed may have the secret by itself, and without the shell's backslashes.
  const secrets = secretsOf(name).flatMap((secret) => {
    const [text, sql] = name.includes(secret)
      ? [name, was]
      : [name.replaceAll('\\', ''), `replace(${was}, ${slash}, '')`];
    const at = text.indexOf(secret);
    return at < 0 ? [] : `substr(${sql}, ${[...text.slice(0, at)].length + 1}, ${[...secret].length})`;
  });
  const hidden = (column: string) =>
    `${column} = ${secrets.reduce((text, secret) => `replace(${text}, ${secret}, '***')`, column)}`;
  return [
    `UPDATE runs SET ${hidden('stack')}, ${hidden('output')} WHERE job = ${was}`,
    // The schedule's action must still be called with the unmasked name.
    `UPDATE schedules SET definition = '{"job":' || ${inJson(was)} || '",' || substr(definition, 2) WHERE job = ${was}`,
    ...Object.entries(COLUMNS).map(([table, columns]) => {
      const each = (sign: string) =>
        Object.entries(columns).map(([column, form]) => `${column} ${sign} ${masked[form](column)}`);
      return `UPDATE ${table} SET ${each('=').join(', ')} WHERE ${each('<>').join(' OR ')}`;
    }),
  ];
}
