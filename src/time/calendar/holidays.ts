import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { compileFunction } from 'node:vm';
import { FailedToParse } from '../../util/errors.js';
import { requireOwn } from '../../util/own-files.js';
import { quote } from '../../util/text.js';
import { findUserPackage } from '../../util/user-package.js';
import { DAY } from '../units.js';
import { twoLetterCode } from './countries.js';
import { type DaySource, dayOf, monthOf, type Stretch } from './days.js';

type Names = Record<string, string> | undefined;

/** What is used of date-holidays. */
interface Holidays {
  getCountries(language: string): Names;
  getStates(country: string, language: string): Names;
  getRegions(country: string, state: string, language: string): Names;
  getHolidays(year: number): { date: string; start: Date; end: Date; type: string; rule: string }[];
  getRules(): { rule: string }[];
  unsetRule(rule: string): boolean;
}

interface Holiday {
  rule: string;
  days: Stretch;
}
type Library = new (...place: string[]) => Holidays;

/** Some of the library's lunar calendars throw far in the future, where no holiday is known anyway. */
const LAST_YEAR = 2999;
const YEAR = 365.2425;
/** How many days a holiday's date may differ between years, if it follows a weekday or lasts a week. */
const MOVES_BY = 8;

let library: Library | undefined;
const known = new Map<string, DaySource>();

/** The public holidays of a country, or of a state or region in it: "DE", "DE-BY", "DE-BY-A". */
export function publicHolidays(code: string, folder: string): DaySource {
  let source = known.get(code);
  if (source) return source;
  library ??= load(`except "holidays:${code}"`, folder);
  const [Library, place] = [library, code.split('-')];
  checkPlace(new Library(), code);
  const holidays = new Library(...place);
  const years = new Map<number, Holiday[]>();
  let latest: Holiday[] = [];
  const inYear = (year: number): Stretch[] => {
    latest = years.get(year) ?? wholeDays(holidays, year);
    years.set(year, latest);
    return latest.map(({ days }) => days);
  };
  const alone = new Map<string, Holidays>();
  // Tests one rule at a time. A search may cover 50 years, and a full year of lunar holidays takes 80 ms.
  const surelyHas = (day: number) =>
    latest.some(({ rule, days: [first] }) => {
      const apart = Math.abs(day - first) % YEAR;
      // A rule that refers to other holidays cannot be computed alone.
      if (Math.min(apart, YEAR - apart) > MOVES_BY || /holiday/i.test(rule)) return false;
      if (!alone.has(rule)) alone.set(rule, withOnly(rule, new Library(...place)));
      return wholeDays(alone.get(rule) as Holidays, Math.floor(monthOf(day) / 12)).some(
        ({ days: [from, to] }) => from <= day && day <= to,
      );
    });
  // A holiday of several days may have begun the year before.
  source = Object.assign((year: number) => [...inYear(year - 1), ...inYear(year)], { surelyHas });
  known.set(code, source);
  return source;
}

function withOnly(rule: string, holidays: Holidays): Holidays {
  for (const other of holidays.getRules()) if (other.rule !== rule) holidays.unsetRule(other.rule);
  return holidays;
}

/** Loads the UMD bundle: the CommonJS entry fails on the Chinese calendar, and the ESM one under tsx. */
function load(by: string, folder: string): Library {
  const { path } = findUserPackage('date-holidays', { by, majors: [3, 3], folder });
  const filename = join(path, '../../dist/umd.min.js');
  const module = { exports: {} as { default: Library } };
  const run = compileFunction(readFileSync(filename, 'utf8'), ['module', 'exports', 'self'], { filename });
  run(module, module.exports, {});
  return module.exports.default;
}

/** The whole-day holidays of a year, including those that start at dusk the day before, but no half days. */
function wholeDays(holidays: Holidays, year: number): Holiday[] {
  const all = year > LAST_YEAR ? [] : holidays.getHolidays(year);
  // The day on which a public holiday is observed is sometimes listed as a bank holiday only.
  const standsIn = (rule: string) =>
    all.some((other) => other.type === 'public' && rule.startsWith(`substitutes ${other.rule} `));
  return all
    .filter(
      ({ type, rule, date }) =>
        (type === 'public' || (type === 'bank' && standsIn(rule))) && date.startsWith('00:00', 11),
    )
    .map(({ rule, date, start, end }) => {
      const first = dayOf(Date.parse(date.slice(0, 10)));
      return { rule, days: [first, first + Math.round((end.getTime() - start.getTime()) / DAY) - 1] };
    });
}

/** Refuses an unknown place. The library would use the whole country, or give no holidays, with no error. */
function checkPlace(holidays: Holidays, code: string): void {
  const parts = code.split('-');
  const [country = '', state = ''] = parts;
  const levels = [
    () => holidays.getCountries('en'),
    () => holidays.getStates(country, 'en'),
    () => holidays.getRegions(country, state, 'en'),
  ];
  for (const [level, part] of parts.entries()) {
    const names = levels[level]?.() ?? {};
    if (Object.hasOwn(names, part)) continue;
    const above = ['holidays:', ...parts.slice(0, level).map((each) => `${each}-`)].join('');
    const wanted = part === 'UK' ? 'UNITED KINGDOM' : part;
    const named = level === 0 && part.length === 3 ? twoLetterCode(part) : undefined;
    const meant = named && named in names ? named : named ? undefined : byName(wanted, names);
    const near = meant && ` Did you mean ${quote(above + meant)}?`;
    const choices = Object.keys(names).join(', ');
    const advice =
      level === 0
        ? `names no country that date-holidays knows.${near || ' Write its two-letter code, like "holidays:DE" or "holidays:US-CA".'}`
        : `names no part of ${parts[level - 1]} that date-holidays knows.${choices ? ` It has ${choices}.` : ` Write ${quote(above.slice(0, -1))}.`}`;
    throw new FailedToParse(`except ${quote(`holidays:${code}`)} ${advice}`);
  }
}

/** The code of the only place whose name starts with `wanted`, or differs from it by one letter. */
function byName(wanted: string, names: Record<string, string>): string | undefined {
  const { distance } = requireOwn<typeof import('fastest-levenshtein')>('fastest-levenshtein');
  const only = (fits: (name: string) => boolean) => {
    const [code, other] = Object.keys(names).filter((key) => fits((names[key] as string).toUpperCase()));
    return other ? undefined : code;
  };
  if (wanted.length < 4 || wanted.length > 60) return undefined;
  return (
    only((name) => name === wanted) ??
    only((name) => name.startsWith(wanted)) ??
    only((name) => distance(name, wanted) < 2)
  );
}
