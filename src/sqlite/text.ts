// Text in a database's encoding.
import { Text } from './record.js';

export type Encoding = 'utf-8' | 'utf-16le' | 'utf-16be';

const DECODERS = {
  'utf-8': new TextDecoder('utf-8', { ignoreBOM: true }),
  'utf-16le': new TextDecoder('utf-16le', { ignoreBOM: true }),
};

/** Bytes that are not valid become U+FFFD. */
export function decodeText({ bytes }: Text, encoding: Encoding): string {
  if (encoding !== 'utf-16be') return DECODERS[encoding].decode(bytes);
  return DECODERS['utf-16le'].decode(Buffer.from(bytes.subarray(0, bytes.length & ~1)).swap16());
}

export function encodeText(text: string, encoding: Encoding): Text {
  const bytes = Buffer.from(text, encoding === 'utf-8' ? 'utf8' : 'utf16le');
  return new Text(encoding === 'utf-16be' ? bytes.swap16() : bytes);
}
