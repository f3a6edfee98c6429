import type { HistoryEntry } from '../define/history-entry.js';
import { roughly } from '../time/units.js';
import { zoneNamed } from '../time/zone.js';
import { printable, redact } from '../util/text.js';

const COLOURS: Record<string, number> = {
  succeeded: 32,
  running: 36,
  failed: 31,
  'timed-out': 31,
  interrupted: 31,
  missed: 33,
  skipped: 33,
  paused: 33,
};

export const writeStdout = process.stdout.write.bind(process.stdout);

/** Keeps stdout for the report: whatever the clock file prints goes to stderr. */
export function reserveStdout(): void {
  process.stdout.write = process.stderr.write.bind(process.stderr);
}

export function print(...lines: string[]): void {
  writeStdout(`${lines.map((line) => printable(redact(line))).join('\n')}\n`);
}

export function printJson(value: unknown): void {
  writeStdout(`${JSON.stringify(value, null, 2)}\n`);
}

/** A row of a table, and any lines that belong under it. */
export interface TableRow {
  cells: string[];
  notes?: string[];
}

/** Prints aligned columns. On a terminal, the column headed OUTCOME has colour. */
export function printTable(head: string[], rows: TableRow[]): void {
  const table = [{ cells: head }, ...rows].map(({ cells, notes = [] }: TableRow) => ({
    cells: cells.map((cell) => printable(redact(cell))),
    notes,
  }));
  const widths = head.map((_, column) =>
    table.reduce((most, { cells }) => Math.max(most, widthOf(cells[column] ?? '')), 0),
  );
  const hasColour = process.stdout.isTTY && process.stdout.hasColors();
  const lines = table.flatMap(({ cells, notes }) => {
    const padded = cells.map((cell, column) => {
      const colour = hasColour && head[column] === 'OUTCOME' && COLOURS[cell];
      return (
        (colour ? `\x1b[${colour}m${cell}\x1b[0m` : cell) +
        ' '.repeat((widths[column] as number) - widthOf(cell))
      );
    });
    return [padded.join('  ').trimEnd(), ...notes.map((note) => `    ${printable(redact(note))}`)];
  });
  writeStdout(`${lines.join('\n')}\n`);
}

/** Prints the note under a table that shows runs as running when no process holds the clock. */
export function printCutOff(): void {
  print('', 'No clock is running, so the runs shown as running were cut off. The next start records that.');
}

export function outcomeInWords(run: HistoryEntry | null): string {
  if (run?.cancelled) return 'cancelled';
  if (run?.dismissed) return `${run.outcome}, dismissed`;
  return run?.willRetry ? `${run.outcome}, will retry` : (run?.outcome ?? '-');
}

/** Formats a time in the zone `tz`, like "2030-06-01 09:00:00". */
export function localTime(time: number, tz: string | undefined): string {
  return new Date(zoneNamed(tz).wall(time)).toISOString().slice(0, 19).replace('T', ' ');
}

/** "in 4 min", or "2 h ago". */
export function fromNow(time: number, now = Date.now()): string {
  if (Math.abs(time - now) < 1000) return 'now';
  const length = roughly(Math.round(Math.abs(time - now) / 1000) * 1000);
  return time > now ? `in ${length}` : `${length} ago`;
}

const WIDE = /[\p{Emoji_Presentation}\u1100-\u115f\u2e80-\ua4cf\uac00-\ud7a3\uf900-\ufaff\uff00-\uff60]/gu;

/** How many of a terminal's columns the text takes. */
function widthOf(text: string): number {
  return /^[ -~]*$/.test(text) ? text.length : [...text.replace(/\p{M}/gu, '').replace(WIDE, '..')].length;
}
