import { isAbsolute, relative, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import { OWN_FOLDERS } from './own-files.js';

const OWN = OWN_FOLDERS.map((folder) => fileURLToPath(folder));
const FRAME = /^\s*at (?:(.*?) \()?(?:async )?(.+?):(\d+):(\d+)\)?$/;

/** A line of a stack trace. `file` is relative to the working directory. */
export interface Frame {
  name: string | undefined;
  file: string;
  line: number;
  column: number;
}

/** The frames of the user's own code: none of ours, of Node's, or of a package's. */
export function userFrames(stack: string | undefined): Frame[] {
  const frames: Frame[] = [];
  for (const text of stack?.split('\n') ?? []) {
    const [, name, place, line, column] = (text.length < 2000 && FRAME.exec(text)) || [];
    const path = place && pathOf(place);
    if (!path || OWN.some((folder) => path.startsWith(folder)) || path.includes(`${sep}node_modules${sep}`))
      continue;
    frames.push({ name, file: relative(process.cwd(), path), line: Number(line), column: Number(column) });
  }
  return frames;
}

/** `clock.ts:7` for the innermost of the user's frames. */
export function userPlace(stack: string | undefined): string | undefined {
  const [frame] = userFrames(stack);
  return frame && `${frame.file}:${frame.line}`;
}

/** The user's frames, one on each line, as a stack trace shows them. */
export function userStack(stack: string | undefined): string[] {
  return userFrames(stack).map(({ name, file, line, column }) =>
    name ? `    at ${name} (${file}:${line}:${column})` : `    at ${file}:${line}:${column}`,
  );
}

function pathOf(place: string): string | undefined {
  if (isAbsolute(place)) return place.replace(/\?.*/, '');
  try {
    return fileURLToPath(place);
  } catch {
    return undefined;
  }
}
