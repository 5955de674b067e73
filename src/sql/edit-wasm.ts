// Two small changes to wa-sqlite's WebAssembly, which is a header and then sections: an id, a size and the content.
const HEADER_BYTES = 8;
const [TABLE_SECTION, EXPORT_SECTION] = [4, 7];
const GLOBAL = 3;

/** The name under which the C stack's pointer is exported. Emscripten makes that the first global. */
export const STACK_POINTER = 'stackPointer';

export function editWasm(wasm: Uint8Array): Uint8Array<ArrayBuffer> {
  const parts = [wasm.subarray(0, HEADER_BYTES)];
  for (let at = HEADER_BYTES; at < wasm.length; ) {
    const section = wasm[at] as number;
    const [size, start] = readNumber(wasm, at + 1);
    at = start + size;
    const content = edited(section, wasm.subarray(start, at));
    parts.push(Uint8Array.of(section, ...writeNumber(content.length)), content);
  }
  const whole = new Uint8Array(parts.reduce((sum, part) => sum + part.length, 0));
  let at = 0;
  for (const part of parts) {
    whole.set(part, at);
    at += part.length;
  }
  return whole;
}

function edited(section: number, content: Uint8Array): Uint8Array {
  // A callback needs a place in the function table, which is declared as full. Its maximum is the section's last number.
  if (section === TABLE_SECTION) return Uint8Array.of(...content.subarray(0, -1), 127);
  if (section !== EXPORT_SECTION) return content;
  const [count, start] = readNumber(content, 0);
  const name = new TextEncoder().encode(STACK_POINTER);
  return Uint8Array.of(
    ...writeNumber(count + 1),
    ...content.subarray(start),
    name.length,
    ...name,
    GLOBAL,
    0,
  );
}

/** Numbers are LEB128: seven bits to a byte, the lowest first. */
function readNumber(bytes: Uint8Array, start: number): [value: number, end: number] {
  let [value, at] = [0, start];
  for (let shift = 0, byte = 128; byte >= 128; shift += 7) {
    byte = bytes[at++] ?? 0;
    value |= (byte & 127) << shift;
  }
  return [value, at];
}

function writeNumber(value: number): number[] {
  return value < 128 ? [value] : [128 | (value & 127), ...writeNumber(value >>> 7)];
}
