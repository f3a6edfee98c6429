/** A date or a time of Temporal, built in or from a polyfill. Its text is ISO 8601. */
export interface TemporalTime {
  readonly [Symbol.toStringTag]: `Temporal.${'Instant' | 'ZonedDateTime' | 'PlainDateTime' | 'PlainDate'}`;
}

export function isTemporal(given: unknown, kinds = /^Temporal\.(Instant|\w+Date(Time)?)$/): boolean {
  return kinds.test(String(Object(given)[Symbol.toStringTag]));
}
