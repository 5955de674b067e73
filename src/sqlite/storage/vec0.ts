// How sqlite-vec 0.1 stores a vec0 table. Rows lie in the slots of chunks, and each of these tables has the virtual
// table's name and an underscore before its own. Numbers in blobs are little-endian.
//
//   chunks            chunk_id, size, [sequence_id, partitionNN…,] validity (a bit a slot), rowids (8 bytes a slot)
//   rowids            rowid, id (a text key), chunk_id, chunk_offset (the slot)
//   vector_chunksNN   `vectors`: one column's values for a chunk, whose id is the row's true rowid
//   metadatachunksNN  `data`: likewise. Text has its length and its first 12 bytes there
//   metadatatextNN    `data`: longer text, found by the column called rowid, which is not the true one
//   auxiliary         rowid, valueNN…
//   info              key, value: the version that created it, since 0.1.6
import { dataView } from '../../base/bytes.js';

export type Element = 'float32' | 'int8' | 'bit';
export type Metric = 'l2' | 'l1' | 'cosine' | 'hamming';
export type MetadataType = 'boolean' | 'integer' | 'float' | 'text';

interface Named {
  readonly name: string;
  /** Its number among the columns of its kind, as two digits. */
  readonly number: string;
}

export interface VectorColumn extends Named {
  readonly kind: 'vector';
  readonly element: Element;
  readonly dimensions: number;
  readonly metric: Metric;
}

export interface MetadataColumn extends Named {
  readonly kind: 'metadata';
  readonly type: MetadataType;
}

/** One whose values lie in a blob for each chunk. */
export type PackedColumn = VectorColumn | MetadataColumn;
export type Vec0Column = PackedColumn | (Named & { readonly kind: 'partition' | 'auxiliary' });

export interface Vec0Layout {
  /** The declared primary key. Without one, the table's first column is `rowid`. */
  readonly key?: { readonly name: string; readonly isText: boolean };
  /** Those that follow the key. */
  readonly columns: readonly Vec0Column[];
}

export const ELEMENT_BITS: Readonly<Record<Element, number>> = { float32: 32, int8: 8, bit: 1 };
const METADATA_BITS: Readonly<Record<MetadataType, number>> = {
  boolean: 1,
  integer: 64,
  float: 64,
  text: 128,
};
const LONGEST_PACKED_TEXT = 12;
const VECTOR = /^(\w+)\s+(float|f32|int8|i8|bit)\w*\s*\[\s*(\d+)\s*\]\s*(?:distance_metric\s*=\s*(\w+))?$/i;
const SCALAR = /^(\+?)\s*(\w+)\s+(\w+)(?:\s+(primary|partition)\s+key)?(?![\w\s]*\[)/i;
/** sqlite-vec takes any beginning of these words. */
const TYPE_WORDS: readonly (readonly [string, MetadataType])[] = [
  ['boolean', 'boolean'],
  ['int64', 'integer'],
  ['integer64', 'integer'],
  ['float64', 'float'],
  ['f64', 'float'],
  ['double', 'float'],
  ['text', 'text'],
];

/** The layout that the arguments of `USING vec0(…)` describe, or else the first of them that is not understood. */
export function parseVec0(args: readonly string[]): Vec0Layout | string {
  const columns: Vec0Column[] = [];
  let key: Vec0Layout['key'];
  const named = <Kind extends Vec0Column['kind']>(kind: Kind, name: string) => {
    const number = String(columns.filter((column) => column.kind === kind).length).padStart(2, '0');
    return { kind, name, number };
  };
  for (const arg of args.map((text) => text.trim())) {
    if (/^chunk_size\s*=\s*\d+$/i.test(arg)) continue;
    const [, vectorName, word = '', dimensions, asked = 'l2'] = VECTOR.exec(arg) ?? [];
    const [, plus, name = '', typeWord, role = ''] = SCALAR.exec(arg) ?? [];
    const type = TYPE_WORDS.find(([known]) => typeWord && known.startsWith(typeWord.toLowerCase()))?.[1];
    if (vectorName) {
      const element = /^f/i.test(word) ? 'float32' : /^i/i.test(word) ? 'int8' : 'bit';
      const known = (['l2', 'l1', 'cosine'] as const).find((metric) =>
        metric.startsWith(asked.toLowerCase()),
      );
      const metric = element === 'bit' ? 'hamming' : known;
      if (!metric) return arg;
      columns.push({ ...named('vector', vectorName), element, dimensions: Number(dimensions), metric });
    } else if (plus) columns.push(named('auxiliary', name));
    else if (!type) return arg;
    else if (/primary/i.test(role)) key = { name, isText: type === 'text' };
    else columns.push(role ? named('partition', name) : { ...named('metadata', name), type });
  }
  return { key, columns };
}

/** Whether a row of `info` speaks of a version whose storage this file describes: 0.1.0 to 0.1.9. */
export function isKnownVersion(key: string, value: string): boolean {
  const pattern = { '': /^v?0\.1\.\d\b/, _MAJOR: /^0$/, _MINOR: /^1$/, _PATCH: /^\d$/ }[
    key.replace('CREATE_VERSION', '')
  ];
  return pattern?.test(value) ?? true;
}

/** Where a column's blobs are: the end of the table's name, and the column there. */
export function blobsOf({ kind, number }: PackedColumn): readonly [suffix: string, column: string] {
  return kind === 'vector' ? [`vector_chunks${number}`, 'vectors'] : [`metadatachunks${number}`, 'data'];
}

/** The bytes of a column's blob that hold a slot. */
export function slotRange(column: PackedColumn, slot: number): [start: number, end: number] {
  const bits =
    column.kind === 'vector'
      ? 8 * Math.floor((column.dimensions * ELEMENT_BITS[column.element]) / 8)
      : METADATA_BITS[column.type];
  return [Math.floor((slot * bits) / 8), Math.ceil(((slot + 1) * bits) / 8)];
}

/** The slots of a chunk that hold rows, each with its rowid. Undefined if the blobs do not fit together. */
export function rowsOfChunk(validity: unknown, rowids: unknown): [slot: number, rowid: bigint][] | undefined {
  if (!(validity instanceof Uint8Array && rowids instanceof Uint8Array)) return undefined;
  if (rowids.length !== 64 * validity.length) return undefined;
  const fields = dataView(rowids);
  const rows: [number, bigint][] = [];
  for (let slot = 0; slot < 8 * validity.length; slot++)
    if (bitAt(validity, slot)) rows.push([slot, fields.getBigInt64(8 * slot, true)]);
  return rows;
}

/** A value, from the bytes of its `slotRange`. Text is UTF-8, or undefined if it is in `metadatatextNN`. */
export function unpackMetadata(
  { type }: MetadataColumn,
  bytes: Uint8Array,
  slot: number,
): bigint | number | Uint8Array | undefined {
  if (type === 'boolean') return BigInt(bitAt(bytes, slot % 8));
  const fields = dataView(bytes);
  if (type === 'integer') return fields.getBigInt64(0, true);
  if (type === 'float') return fields.getFloat64(0, true);
  const length = fields.getUint32(0, true);
  return length <= LONGEST_PACKED_TEXT ? bytes.subarray(4, 4 + length) : undefined;
}

export function bitAt(bytes: Uint8Array, index: number): number {
  return ((bytes[index >>> 3] as number) >> (index & 7)) & 1;
}
