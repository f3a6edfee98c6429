// Faults that the product is known to have. Their findings are counted apart and fail no world. Delete an entry with its fault.

export const KNOWN: Record<string, RegExp> = {
  'a one-off is claimed for a time that it has been moved from': /^replaced: .* after it was moved$/,
  'a one-off is claimed before the leader has seen its removal': /^replaced: .* just after it was removed$/,
  'a one-off runs as it was before the leader saw it set again':
    /^stale: .*: an earlier version, just after it was set/,
  'a worker runs a one-off as it was when it was offered':
    /^stale: .*: an earlier version, long after it was set, on a worker$/,
  'a one-off takes args that were set after its claim': /^stale: .*: a later version, \w+ after it was set$/,
  'a one-off that is given another job loses its run or its retry':
    /^dropped: .* \(given another job.*\) is (skipped after 0 attempts: its event was removed|(failed|interrupted) after 1 )/,
  'a one-off that is given another job does not wait for its run that is going':
    /^overlap: (one-off|chain).*, under another job$/,
  'a one-off is skipped behind its own earlier run':
    /^dropped: .* is skipped after 0 attempts: the last run was still going/,
  'a pause skips a one-off': /^dropped: .* is skipped after 0 attempts: it was paused$/,

  'a backfill starts again when its schedule is edited':
    /^(twice|restarted): the backfill of .*, edited meanwhile, /,
  "a backfill's interrupted run leads to no alert": /^unalerted: \S+ interrupted in a backfill$/,
};

export function knownAs(finding: string): string | undefined {
  return Object.keys(KNOWN).find((fault) => KNOWN[fault].test(finding));
}
