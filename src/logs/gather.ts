// When thousands of runs start together, a write for each line would make the last of them late.
import { writeLog } from './output.js';

type Apology = (message: string) => void;

let isGathering = false;
let gathered: { stream: NodeJS.WriteStream; lines: string[]; apology: Apology } | undefined;

export function emit(stream: NodeJS.WriteStream, line: string, apology: Apology): void {
  if (!isGathering || gathered?.stream !== stream) flush();
  if (!isGathering) writeLog(stream, line, apology);
  else if (gathered) gathered.lines.push(line);
  else {
    gathered = { stream, lines: [line], apology };
    process.on('exit', flush);
    setImmediate(flush);
  }
}

export function gather(lines: () => void): void {
  isGathering = true;
  try {
    lines();
  } finally {
    isGathering = false;
  }
}

export function flush(): void {
  if (!gathered) return;
  const { stream, lines, apology } = gathered;
  gathered = undefined;
  process.off('exit', flush);
  writeLog(stream, lines.join(''), apology);
}
