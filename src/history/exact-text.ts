// SQLite stores any bytes as text. Showing those that are not valid as U+FFFD would make two keys look like one.
import type { Text } from '../sqlite/record.js';
import { decodeText, type Encoding } from '../sqlite/text.js';

const ESCAPE_BASE = 0xdc00;
const REPLACEMENT = '\ufffd';

/**
 * A string that no other text gives. In UTF-8, a byte that is not valid becomes the lone surrogate U+DC00 plus that
 * byte, as in Python's `surrogateescape`. In UTF-16, lone surrogates stay as they are.
 */
export function exactText(text: Text, encoding: Encoding, onEscape?: () => void): string {
  const decoded = decodeText(text, encoding);
  if (!decoded.includes(REPLACEMENT)) return decoded;
  const { bytes } = text;
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  let exact = '';
  for (let at = 0; at < bytes.length; ) {
    const length = encoding === 'utf-8' ? validLength(bytes, at) : at + 1 < bytes.length ? 2 : 0;
    if (length === 0) exact += String.fromCharCode(ESCAPE_BASE + view.getUint8(at));
    else if (encoding === 'utf-8') exact += decodeText({ bytes: bytes.subarray(at, at + length) }, encoding);
    else exact += String.fromCharCode(view.getUint16(at, encoding === 'utf-16le'));
    at += length || 1;
  }
  if (exact !== decoded) onEscape?.();
  return exact;
}

/** Of the UTF-8 character at `at`, or 0 if none starts there. */
function validLength(bytes: Uint8Array, at: number): number {
  const first = bytes[at] as number;
  if (first < 0x80) return 1;
  const length = first < 0xc2 || first > 0xf4 ? 0 : first < 0xe0 ? 2 : first < 0xf0 ? 3 : 4;
  // The second byte rules out overlong forms, surrogates and what lies past U+10FFFF.
  const low = first === 0xe0 ? 0xa0 : first === 0xf0 ? 0x90 : 0x80;
  const high = first === 0xed ? 0x9f : first === 0xf4 ? 0x8f : 0xbf;
  for (let i = 1; i < length; i++) {
    const byte = bytes[at + i] ?? 0;
    if (byte < (i === 1 ? low : 0x80) || byte > (i === 1 ? high : 0xbf)) return 0;
  }
  return length;
}
