import { requireOwn } from '../../util/own-files.js';
import { quote } from '../../util/text.js';

/** The IANA name for a Rails zone name, such as "Eastern Time (US & Canada)" or "(GMT+09:00) Tokyo". */
export function fromRails(given: string): string | undefined {
  const rails: { list(): string[]; from(name: string): string } = requireOwn('rails-timezone');
  const wanted = lettersOf(given.replace(/^\((?:gmt|utc)[+-]\d\d:\d\d\)/i, '').replace(/ and /i, ''));
  const name = rails.list().find((each) => lettersOf(each) === wanted);
  return name && rails.from(name);
}

/** The IANA name for a Windows zone name: "W. Europe Standard Time", "(UTC+01:00) Amsterdam, Berlin". */
export function fromWindows(given: string): string | undefined {
  const [, city] = /^\((?:gmt|utc)(?:[+-]\d\d[:.]\d\d)?\) ([^,]+),/i.exec(given) ?? [];
  if (city) return fromRails(city);
  const { WINDOWS_TO_IANA_MAP: zones } = requireOwn<typeof import('windows-iana')>('windows-iana');
  const wanted = lettersOf(given);
  // The territory "001" is the whole world, and gives the name's main zone.
  return zones.find(
    ({ windowsName, territory }) =>
      territory === '001' && !windowsName.startsWith('UTC') && lettersOf(windowsName) === wanted,
  )?.iana[0];
}

/** Advice for an unknown zone name. It matches by city, since zones with similar names may be far apart. */
export function adviceOnZone(given: string, examples: string): string {
  const city = given.slice(given.lastIndexOf('/') + 1);
  const wanted = lettersOf(city);
  const zones = wanted.length < 4 ? [] : Intl.supportedValuesOf('timeZone');
  const cityOf = (zone: string) => lettersOf(zone.slice(zone.lastIndexOf('/') + 1));
  const inArea = zones.filter(
    (zone) => city === given || lettersOf(given).startsWith(lettersOf(zone).slice(0, 2)),
  );
  const near =
    zones.find((zone) => cityOf(zone) === wanted) ??
    fromRails(city) ??
    inArea.find((zone) => isSlip(wanted, cityOf(zone)));
  return near ? `Did you mean ${quote(near)}?` : `Write it like ${examples}.`;
}

/** Whether `given` is a typo of `name`: one wrong letter, a swap, or two wrong letters in a long name. */
function isSlip(given: string, name: string): boolean {
  const { distance }: typeof import('fastest-levenshtein') = requireOwn('fastest-levenshtein');
  const isSwap = [...given].sort().join() === [...name].sort().join();
  return distance(given, name) <= (isSwap || name.length > 8 ? 2 : 1);
}

function lettersOf(name: string): string {
  return name
    .normalize('NFD')
    .toLowerCase()
    .replace(/[^\p{L}\d+]/gu, '');
}
