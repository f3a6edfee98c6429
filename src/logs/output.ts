import { redact } from '../util/text.js';

/** Beyond this many buffered bytes, lines are dropped, so that a stalled reader cannot exhaust memory. */
const MOST_BUFFERED = 32 * 2 ** 20;
const STALLED = 5000;

const dropped = new Map<NodeJS.WriteStream, number>();

/** Ignores the stream's errors, so that a closed pipe loses output and does not end the process. */
export function guard(stream: NodeJS.WriteStream): void {
  if (dropped.has(stream)) return;
  dropped.set(stream, 0);
  stream.on('error', () => {});
}

/** Writes log text. If some had to be dropped, `apology` says so once there is room. */
export function writeLog(stream: NodeJS.WriteStream, text: string, apology: (message: string) => void): void {
  guard(stream);
  const count = dropped.get(stream) as number;
  if (stream.writableLength > MOST_BUFFERED / (count > 0 ? 2 : 1)) {
    dropped.set(stream, count + text.split('\n').length - 1);
    return;
  }
  if (count > 0) {
    dropped.set(stream, 0);
    apology(`${count} log lines were dropped, because nothing was reading them`);
  }
  stream.write(redact(text));
}

/** Waits until stdout and stderr are written out, for as long as their readers keep reading. */
export async function flushOutput(patience = STALLED): Promise<void> {
  for (const stream of [process.stdout, process.stderr]) {
    let left = stream.writableLength;
    for (
      let since = performance.now();
      left > 0 && !stream.errored && performance.now() - since < patience;
    ) {
      await new Promise((resolve) => setTimeout(resolve, 5));
      if (stream.writableLength < left) since = performance.now();
      left = stream.writableLength;
    }
  }
}
