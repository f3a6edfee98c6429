// The comments that give an option to the job below them, such as "# timeout: 2h".
import { JOB_READERS, numberOf, type Options } from '../../define/options.js';
import { refuseCapitalM } from '../../time/typed/ambiguous.js';
import { UsageError } from '../../util/errors.js';

/** Each option, with a pattern that also matches its common misspellings. */
const SPELLINGS = {
  timeout: /^tim.{0,2}[ou]{1,2}ts?$/,
  retries: /^retr[eiy]\w{0,2}$/,
  ping: /^pings?(?:.?url)?$/,
  overlap: /^over.?la\w{1,5}$/,
};
type Key = keyof typeof SPELLINGS;

/** A near miss has no effect, since a crontab that cron runs may have any comment. */
export type OptionLine =
  { kind: 'option'; key: Key; options: Options } | { kind: 'nearMiss'; advice: string };

/** Parses a comment as an option. Returns undefined for an ordinary comment. */
export function optionIn(comment: string): OptionLine | undefined {
  const [, written = '', mark, text = ''] = /^#\s*([\w-]{4,12})\b\s*([:=]?)\s*(.*)$/.exec(comment) ?? [];
  const word = written.toLowerCase();
  const key = (Object.keys(SPELLINGS) as Key[]).find((name) => SPELLINGS[name].test(word));
  if (!key || text === '') return undefined;
  const isExact = word === key && mark === ':';
  try {
    refuseCapitalM(text, key);
    const value = JOB_READERS[key](key === 'retries' ? numberOf(text) : text, key);
    if (isExact) return { kind: 'option', key, options: { [key]: value } };
    return { kind: 'nearMiss', advice: `To give the job below it that option, start it with "# ${key}:".` };
  } catch (error) {
    if (!(error instanceof UsageError)) throw error;
    return isExact ? { kind: 'nearMiss', advice: error.message } : undefined;
  }
}
