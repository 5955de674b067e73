import fc from 'fast-check';
import { LitetapError } from '../../src/base/errors.js';

/** Repeatable by default; set LITETAP_SEED to explore. */
export const seed = Number(process.env.LITETAP_SEED ?? 20250309);

/** `valid` after a few edits: bytes overwritten, inserted or removed, often near either end. */
export function mutationsOf(valid: Uint8Array): fc.Arbitrary<Uint8Array> {
  const near = fc.nat(Math.min(150, valid.length));
  const at = fc.oneof(
    fc.nat(valid.length),
    near,
    near.map((back) => valid.length - back),
  );
  const byte = fc.oneof(fc.constantFrom(0, 0x7f, 0x80, 0xff), fc.nat(255));
  const bytes = fc.array(byte, { maxLength: 8 });
  const overwrite = fc.record({ at, bytes }).map((edit) => ({ ...edit, removed: edit.bytes.length }));
  const splice = fc.record({ at, bytes, removed: fc.oneof(fc.nat(8), fc.nat(valid.length)) });
  return fc.array(fc.oneof(overwrite, overwrite, splice), { minLength: 1, maxLength: 3 }).map((edits) => {
    let mutated = valid;
    for (const { at, bytes, removed } of edits) {
      mutated = Buffer.concat([mutated.subarray(0, at), Buffer.from(bytes), mutated.subarray(at + removed)]);
    }
    return mutated;
  });
}

/** What `parse` gives, or undefined if it fails with one of `codes`. Any other failure is thrown. */
export function resultOrRefusal<T>(parse: () => T, ...codes: LitetapError['code'][]): T | undefined {
  try {
    return parse();
  } catch (error) {
    if (error instanceof LitetapError && codes.includes(error.code)) return undefined;
    throw error;
  }
}
