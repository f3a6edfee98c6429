import { DateTime, FixedOffsetZone, IANAZone, type Zone as LuxonZone, SystemZone } from 'luxon';
import { FailedToParse } from '../util/errors.js';
import { quote } from '../util/text.js';
import { adviceOnZone, fromRails, fromWindows } from './typed/zone-names.js';
import { DAY, floorTo, MINUTE, SECOND } from './units.js';

/** A stretch of time, up to but not including `end`, in which a zone keeps one offset. */
export interface Span {
  start: number;
  end: number;
  offset: number;
  /** When the clocks last changed, if recently enough to matter. `before` is the offset until then. */
  change: number;
  before: number;
}

// No zone has changed its clocks and changed them back within a probe's length.
const PROBE = 3 * DAY;
const CHUNK = 32 * PROBE;
const MOST_CHUNKS = 4096;

/** A time zone that answers from a cache, since asking Intl for one offset takes microseconds. */
export class Zone {
  readonly #lookUp: (time: number) => number;
  readonly #chunks = new Map<number, Span[]>();
  readonly #luxon: LuxonZone;
  #name: string | undefined;
  #recent: Span = { start: 0, end: 0, offset: 0, change: 0, before: 0 };

  constructor(source: LuxonZone) {
    this.#lookUp = (time) => Math.round(source.offset(time) * 60) * SECOND;
    this.#luxon = source.type === 'iana' ? new CachedIanaZone(source.name, this) : source;
  }

  get name(): string {
    // Cached, since luxon makes a new Intl formatter each time it is asked for the host zone's name.
    this.#name ??= this.#luxon.name ?? 'local';
    return this.#name;
  }

  dateTime(time: number): DateTime {
    return DateTime.fromMillis(time, { zone: this.#luxon });
  }

  /** What the zone's clocks show at `time`. */
  wall(time: number): number {
    return time + this.spanAt(time).offset;
  }

  /** The first moment at which the clocks show `wall` or, if they skip it, the end of the gap. */
  instant(wall: number): number {
    let span = this.spanAt(wall - DAY);
    while (wall - span.offset >= span.end) span = this.spanAt(span.end);
    return Math.max(span.start, wall - span.offset);
  }

  /** The first wall time that the clocks skipped, if they jumped forward exactly at `time`. */
  gapEndingAt(time: number): number | undefined {
    const { change, before, offset } = this.spanAt(time);
    return time === change && before < offset ? time + before : undefined;
  }

  spanAt(time: number): Span {
    if (time >= this.#recent.start && time < this.#recent.end) return this.#recent;
    const start = floorTo(time, CHUNK);
    let spans = this.#chunks.get(start);
    if (!spans) {
      if (this.#chunks.size >= MOST_CHUNKS) this.#chunks.clear();
      spans = this.#survey(start - PROBE, start + CHUNK);
      this.#chunks.set(start, spans);
    }
    // The probe before the chunk only finds the last change, so a span is trusted only inside the chunk.
    const span = spans.find(({ end }) => time < end) as Span;
    span.start = Math.max(span.start, start);
    this.#recent = span;
    return span;
  }

  #survey(start: number, end: number): Span[] {
    const first = this.#lookUp(start);
    let span: Span = { start, end, offset: first, change: Number.NEGATIVE_INFINITY, before: first };
    const spans = [span];
    for (let known = start; known < end; ) {
      const probe = Math.min(known + PROBE, end);
      if (this.#lookUp(probe) === span.offset) {
        known = probe;
        continue;
      }
      known = this.#changeBetween(known, probe, span.offset);
      span.end = known;
      span = { start: known, end, offset: this.#lookUp(known), change: known, before: span.offset };
      spans.push(span);
    }
    return spans;
  }

  #changeBetween(low: number, high: number, offset: number): number {
    if (high - low <= SECOND) return high;
    const middle = floorTo((low + high) / 2, SECOND);
    return this.#lookUp(middle) === offset
      ? this.#changeBetween(middle, high, offset)
      : this.#changeBetween(low, middle, offset);
  }
}

/** Lets the DateTimes that users get share the cache. */
class CachedIanaZone extends IANAZone {
  readonly #zone: Zone;

  constructor(name: string, zone: Zone) {
    super(name);
    this.#zone = zone;
  }

  override offset(time: number): number {
    return Number.isFinite(time) ? this.#zone.spanAt(time).offset / MINUTE : Number.NaN;
  }
}

const zones = new Map<string, Zone>();
let host: { tz: string | undefined; zone: Zone } | undefined;

/** The zone called `name`, or the host's when there is no name. */
export function zoneNamed(name: unknown): Zone {
  if (name === undefined) {
    if (!host || host.tz !== process.env.TZ)
      host = { tz: process.env.TZ, zone: new Zone(SystemZone.instance) };
    return host.zone;
  }
  let zone = zones.get(name as string);
  if (!zone) {
    zone = new Zone(luxonZone(name));
    zones.set(name as string, zone);
  }
  return zone;
}

// Intl knows more abbreviations than these, and guesses: it takes "BST" to be Bangladesh.
const TZDATA_ABBREVIATIONS = /^(cet|eet|est|hst|met|mst|prc|roc|rok|uct|wet)$/i;

function luxonZone(given: unknown): LuxonZone {
  const name = typeof given === 'string' && given.length <= 100 ? given.trim() : '';
  if (/^(utc|gmt|z)$/i.test(name)) return FixedOffsetZone.utcInstance;
  const [, sign, hours, minutes = 0] = /^(?:utc|gmt)?([+-])(\d{1,2})(?::?([0-5]\d))?$/i.exec(name) ?? [];
  if (sign) {
    const offset = Number(hours) * 60 + Number(minutes);
    if (offset <= 14 * 60) return FixedOffsetZone.instance(sign === '-' ? -offset : offset);
  } else if (name.length !== 3 || TZDATA_ABBREVIATIONS.test(name)) {
    const underscored = name.replaceAll(' ', '_');
    const iana = IANAZone.isValidZone(underscored) ? underscored : (fromRails(name) ?? fromWindows(name));
    if (iana) return IANAZone.create(iana);
  }
  const advice = adviceOnZone(name, '"Europe/Berlin", "UTC" or "UTC+2"');
  throw new FailedToParse(`tz ${quote(given)} is not a time zone. ${advice}`);
}
