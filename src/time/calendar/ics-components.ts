// Parses an iCalendar file into its nested components, keeping only the lines that affect dates.
import { type ContentLine, contentLine } from '../recurrence/content-lines.js';

export interface NumberedLine extends ContentLine {
  number: number;
}

export interface Component {
  name: string;
  /** The number of the line on which the component begins. */
  number: number;
  lines: NumberedLine[];
  parts: Component[];
}

/** The lines that are parsed. Others are ignored, so a stray line break in a description does no harm. */
const WANTED =
  /^\s*(BEGIN|END|UID|SEQUENCE|STATUS|DTSTART|DTEND|DURATION|RRULE|EXRULE|RDATE|EXDATE|RECURRENCE-ID|TZID|TZOFFSETFROM|TZOFFSETTO|X-WR-TIMEZONE)\s*[;:]/i;

export function calendarsIn(text: string): Component[] {
  const lines = unfolded(text).flatMap(({ text, number }) => {
    const line = WANTED.test(text) ? contentLine(text) : undefined;
    return line ? { ...line, number } : [];
  });
  const is = (line: ContentLine | undefined, name: string) =>
    line?.name === name && line.value.toUpperCase() === 'VCALENDAR';
  if (!is(lines[0], 'BEGIN'))
    throw new Error('it does not start with BEGIN:VCALENDAR. Export it as iCalendar, in UTF-8.');
  if (!is(lines.at(-1), 'END'))
    throw new Error('it does not end with END:VCALENDAR. Export it again, whole.');
  const file: Component = { name: '', number: 0, lines: [], parts: [] };
  const open = [file];
  for (const line of lines) {
    const [within, name] = [open.at(-1) as Component, line.value.toUpperCase()];
    if (line.name === 'BEGIN' && /^[\w-]+$/.test(name)) {
      const part = { name, number: line.number, lines: [], parts: [] };
      // An event with no END line must not contain the events that follow it.
      if (name === 'VEVENT' && open.length > 2) open.length = 2;
      open.at(-1)?.parts.push(part);
      open.push(part);
    } else if (line.name !== 'END') within.lines.push(line);
    else if (open.some((each) => each.name === name && each !== file))
      open.length = open.findLastIndex((each) => each.name === name);
  }
  return file.parts;
}

export function lineOf({ lines }: Component, name: string): NumberedLine | undefined {
  return lines.find((line) => line.name === name);
}

export function linesOf({ lines }: Component, name: string): NumberedLine[] {
  return lines.filter((line) => line.name === name && line.value !== '');
}

function unfolded(text: string): { text: string; number: number }[] {
  const lines: { text: string; number: number }[] = [];
  for (const [index, line] of text.split(/\r*\n|\r/).entries()) {
    const last = lines.at(-1);
    if (line.trim() === '') continue;
    if (last && /^[ \t]/.test(line)) last.text += line.slice(1);
    else lines.push({ text: line, number: index + 1 });
  }
  return lines;
}
