// When thousands of runs start together, a write for each line would make the last of them late.
import { writeLog } from './output.js';

type Apology = (message: string) => void;

const postponed: (() => void)[] = [];
let isGathering = false;
let gathered: { stream: NodeJS.WriteStream; lines: string[]; apology: Apology } | undefined;

export function emit(stream: NodeJS.WriteStream, line: string, apology: Apology): void {
  if (!isGathering) {
    flush();
    writeLog(stream, line, apology);
    return;
  }
  if (gathered?.stream !== stream) writeGathered();
  gathered ??= { stream, lines: [], apology };
  gathered.lines.push(line);
}

export function gather(lines: () => void): void {
  if (postponed.push(lines) > 1) return;
  process.on('exit', flush);
  setImmediate(flush);
}

export function flush(): void {
  if (postponed.length === 0) return;
  process.off('exit', flush);
  isGathering = true;
  try {
    for (const lines of postponed.splice(0)) lines();
  } finally {
    isGathering = false;
    writeGathered();
  }
}

function writeGathered(): void {
  const last = gathered;
  gathered = undefined;
  if (last) writeLog(last.stream, last.lines.join(''), last.apology);
}
