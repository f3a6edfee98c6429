import { isUtf8 } from 'node:buffer';

/** The text of a file as editors really save it: UTF-8 or UTF-16, with or without a byte-order mark. */
export function decode(bytes: Buffer): string {
  const order = utf16Order(bytes);
  if (order) return new TextDecoder(order).decode(bytes);
  return bytes.toString('utf8').replace(/^\uFEFF/, '');
}

/** Whether `decode` had to replace bytes, as it does in a file saved in a legacy code page. */
export function isLegacyEncoding(bytes: Buffer): boolean {
  return !utf16Order(bytes) && !isUtf8(bytes);
}

/** Every file we read starts with ASCII, so a zero among its first two bytes gives UTF-16 away. */
export function utf16Order([first, second]: Buffer): 'utf-16le' | 'utf-16be' | undefined {
  if ((first === 0xff && second === 0xfe) || (first && second === 0)) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || (first === 0 && second)) return 'utf-16be';
  return undefined;
}
