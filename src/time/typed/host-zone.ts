import { existsSync } from 'node:fs';
import { quote } from '../../util/text.js';
import { DAY, MINUTE } from '../units.js';
import { type Zone, zoneNamed } from '../zone.js';
import { parses } from './parses.js';
import { adviceOnZone } from './zone-names.js';

/** A warning if the variable TZ does not give the zone that it seems to. Node says nothing, and takes UTC. */
export function warningAboutHostZone(now: number): string | undefined {
  const given = process.env.TZ ?? '';
  const name = given.replace(/^:/, '');
  if (/^(?:(?:Etc\/)?(?:UTC|GMT)[+-]?0*)?$/.test(name)) return undefined;
  const offsetsOf = (zone: Zone) => [now, now + 182 * DAY].map((time) => zone.spanAt(time).offset / MINUTE);
  const host = offsetsOf(zoneNamed(undefined));
  const variable = `TZ=${quote(given)} in the environment`;
  if (/^(?:UTC|GMT)[+-]\d/.test(name) && host[0]) {
    return `${variable} is ${Math.abs(host[0]) / 60} hours ${host[0] < 0 ? 'behind' : 'ahead of'} UTC, since TZ counts westwards. If that is not meant, name a zone such as "Europe/Berlin".`;
  }
  if (host.some(Boolean) || (name.startsWith('/') && existsSync(name))) return undefined;
  if (parses(() => zoneNamed(name)) && !offsetsOf(zoneNamed(name)).some(Boolean)) return undefined;
  return `${variable} is not a zone that Node knows, so times are read in UTC. ${adviceOnZone(name, '"Europe/Berlin" or "UTC"')}`;
}
