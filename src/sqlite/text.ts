// Text in a database's encoding.
import { Text } from './record.js';

export type Encoding = 'utf-8' | 'utf-16le' | 'utf-16be';

const ENCODER = new TextEncoder();
const DECODERS = {
  'utf-8': new TextDecoder('utf-8', { ignoreBOM: true }),
  'utf-16le': new TextDecoder('utf-16le', { ignoreBOM: true }),
};

/** Bytes that are not valid become U+FFFD. */
export function decodeText({ bytes }: Text, encoding: Encoding): string {
  if (encoding !== 'utf-16be') return DECODERS[encoding].decode(bytes);
  // Not every build of Node decodes big-endian text.
  return DECODERS['utf-16le'].decode(
    new Uint8Array(bytes.length & ~1).map((_, at) => bytes[at ^ 1] as number),
  );
}

export function encodeText(text: string, encoding: Encoding): Text {
  if (encoding === 'utf-8') return new Text(ENCODER.encode(text));
  const view = new DataView(new ArrayBuffer(2 * text.length));
  for (let at = 0; at < text.length; at++)
    view.setUint16(2 * at, text.charCodeAt(at), encoding === 'utf-16le');
  return new Text(new Uint8Array(view.buffer));
}
