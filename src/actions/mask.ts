/** Puts `***` in the place of secrets in a stream of bytes, wherever its chunks happen to end. */
export class Mask {
  // Latin1 has one character for each byte, so binary data and split characters pass through unchanged.
  readonly #secrets: string[];
  #held = '';

  constructor(secrets: string[]) {
    this.#secrets = secrets
      .map((secret) => Buffer.from(secret).toString('latin1'))
      .sort((a, b) => b.length - a.length);
  }

  /** Masks a chunk. If the chunk's end may be the start of a secret, that end waits for the next chunk. */
  next(chunk: Buffer): Buffer {
    let text = this.#held + chunk.toString('latin1');
    for (const secret of this.#secrets) text = text.replaceAll(secret, '***');
    let end = Math.max(0, text.length - (this.#secrets[0]?.length ?? 0));
    while (end < text.length && !this.#secrets.some((secret) => secret.startsWith(text.slice(end)))) end++;
    this.#held = text.slice(end);
    return Buffer.from(text.slice(0, end), 'latin1');
  }

  rest(): Buffer {
    const held = Buffer.from(this.#held, 'latin1');
    this.#held = '';
    return held;
  }
}
