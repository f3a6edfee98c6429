import { existsSync } from 'node:fs';
import { UsageError } from '../../util/errors.js';
import { quote } from '../../util/text.js';
import { DAY, MINUTE } from '../units.js';
import { type Zone, zoneNamed } from '../zone.js';
import { parses } from './parses.js';
import { adviceOnZone } from './zone-names.js';

const offsetsOf = (zone: Zone) =>
  [0, 182 * DAY].map((ahead) => zone.spanAt(Date.now() + ahead).offset / MINUTE);

/** Refuses a TZ variable that Node does not know, since Node would silently use UTC. */
export function checkHostZone(): void {
  const given = process.env.TZ ?? '';
  const name = given.replace(/^:/, '');
  if (/^(?:(?:Etc\/)?(?:UTC|GMT)[+-]?0*|\/etc\/localtime)?$/.test(name)) return;
  if (offsetsOf(zoneNamed(undefined)).some(Boolean) || (name.startsWith('/') && existsSync(name))) return;
  if (parses(() => zoneNamed(name)) && !offsetsOf(zoneNamed(name)).some(Boolean)) return;
  throw new UsageError(
    `TZ=${quote(given)} in the environment is not a zone that Node knows, so times would be read in UTC. Correct it, or set CLOCKWORK_TZ. ${adviceOnZone(name, '"Europe/Berlin" or "UTC"')}`,
  );
}

/** Warns of a TZ like "UTC+2", whose sign is reversed. It is allowed, as the whole machine reads it so. */
export function warningAboutHostZone(): string | undefined {
  const [offset] = /^:?(?:UTC|GMT)[+-]\d/.test(process.env.TZ ?? '') ? offsetsOf(zoneNamed(undefined)) : [];
  if (!offset) return undefined;
  return `TZ=${quote(process.env.TZ)} in the environment is ${Math.abs(offset) / 60} hours ${offset < 0 ? 'behind' : 'ahead of'} UTC, since TZ counts westwards. If that is not meant, name a zone such as "Europe/Berlin".`;
}
