// Converts other schedulers' extensions of a cron expression to the plain form.
import { hash } from 'node:crypto';
import { FailedToParse } from '../../util/errors.js';
import { quote } from '../../util/text.js';
import { type FieldKind, KINDS, kindsOf } from '../cron-field.js';

const LONGEST = 1000;

/** Takes the zone off the front of "CRON_TZ=Asia/Tokyo 0 9 * * *". The zone must agree with any `tz`. */
export function splitZone(given: unknown, tz?: string): { cron: unknown; tz: string | undefined } {
  if (typeof given !== 'string' || given.length > LONGEST || !given.includes('=')) return { cron: given, tz };
  const [, , own, cron] = /^\s*(?:cron_)?tz=(["']?)([^\s"']+)\1\s(.*)$/is.exec(given) ?? [];
  if (own === undefined) return { cron: given, tz };
  if (tz === undefined || String(tz).trim().toLowerCase() === own.toLowerCase()) return { cron, tz: own };
  throw new FailedToParse(`cron ${quote(given)} names one zone, and tz ${quote(tz)} another. Take one out.`);
}

/** The period of "@every 5m". */
export function periodIn(cron: unknown): string | undefined {
  return typeof cron === 'string' && cron.includes('@')
    ? /^\s*@every\s(.*)$/is.exec(cron)?.[1]?.trim()
    : undefined;
}

/**
 * Picks a value for each "H" (Jenkins) and each "0~30" (cronie). The value depends only on `seed`, so all
 * clocks pick the same value. It is part of the schedule's key, so the algorithm must never change.
 */
export function withPicks(cron: unknown, seed: string): unknown {
  if (typeof cron !== 'string' || cron.length > LONGEST || !/~|\bh\b/i.test(cron)) return cron;
  const words = cron.trim().split(/\s+/);
  const kinds = kindsOf(words.length);
  const picked = kinds?.map((kind, index) => {
    const share = Number.parseInt(hash('sha256', `${seed}\n${kind.name}`).slice(0, 8), 16);
    const items = (words[index] as string).split(',');
    return items.map((item) => pick(kind, item, share) ?? item).join();
  });
  return picked?.join(' ') ?? cron;
}

function pick(kind: FieldKind, item: string, share: number): string | undefined {
  const form = /^h(?:\((\d+)-(\d+)\))?(?:\/(\d+))?$/i.exec(item) ?? /^(\d*)~(\d*)(?:\/(\d+))?$/.exec(item);
  if (!form || kind === KINDS.year) return undefined;
  const [, first, last, step] = form;
  // An open end keeps to the days that every month has, and counts Sunday once.
  const end = kind === KINDS.day && !step ? 28 : kind.min + kind.size - 1;
  const [from, to, by] = [Number(first || kind.min), Number(last || end), Number(step ?? Infinity)];
  if (from < kind.min || to > kind.max || from > to || by === 0 || (step && by > kind.size)) return undefined;
  const value = from + (share % Math.min(by, to - from + 1));
  return step ? `${value}-${to}/${step}` : String(value);
}
