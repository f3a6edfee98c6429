// When thousands of runs start together, a write for each line would make the last of them late.
import { writeLog } from './output.js';

type Apology = (message: string) => void;

interface Gathering {
  time: number;
  texts: Map<NodeJS.WriteStream, { lines: string[]; apology: Apology }>;
}

let gathering: Gathering | undefined;
let postponed: (() => void)[] = [];

export function logTime(): number {
  return gathering?.time ?? Date.now();
}

export function emit(stream: NodeJS.WriteStream, line: string, apology: Apology): void {
  const gathered = gathering?.texts.get(stream);
  if (gathered) gathered.lines.push(line);
  else if (gathering) gathering.texts.set(stream, { lines: [line], apology });
  else writeLog(stream, line, apology);
}

export function prepare(time: number, lines: () => void): () => void {
  const texts: Gathering['texts'] = new Map();
  gathering = { time, texts };
  try {
    lines();
  } finally {
    gathering = undefined;
  }
  const ready = [...texts].map(([stream, { lines, apology }]) => ({ stream, text: lines.join(''), apology }));
  return () => {
    for (const { stream, text, apology } of ready) writeLog(stream, text, apology);
  };
}

export function later(lines: () => void): void {
  if (postponed.push(lines) > 1) return;
  process.on('exit', catchUp);
  setImmediate(catchUp);
}

function catchUp(): void {
  const all = postponed;
  postponed = [];
  process.off('exit', catchUp);
  prepare(Date.now(), () => {
    for (const lines of all) lines();
  })();
}
