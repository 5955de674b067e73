// The Parquet type of a column. SQLite lets any column hold any value, so it follows from the values.
import type { ParquetWriter } from 'hyparquet-writer';
import { affinityOf } from '../../sqlite/schema/defaults.js';

/** Bits for the kinds of value that a column has been seen to hold. A wide integer is one that a double would round. */
export const KIND = { integer: 1, real: 2, text: 4, invalid_text: 8, blob: 16, wideInteger: 32 } as const;

export const TYPES = {
  integer: { type: 'INT64' },
  real: { type: 'DOUBLE' },
  text: { type: 'BYTE_ARRAY', converted_type: 'UTF8', logical_type: { type: 'STRING' } },
  invalid_text: { type: 'BYTE_ARRAY' },
  blob: { type: 'BYTE_ARRAY' },
} as const;

export type Field = keyof typeof TYPES;
/** One type, or a struct with a field for each kind of value. */
export type ColumnType = Field | Field[];

export interface ParquetColumn {
  readonly name: string;
  /** As SQLite's schema declares it. */
  readonly type: string;
  readonly kinds: number;
}

export function typeOf({ type, kinds }: ParquetColumn): ColumnType {
  if (kinds === 0) return likelyType(type);
  // Prices in a NUMERIC column are such a mix, since SQLite stores 10.0 there as 10.
  if (kinds === (KIND.integer | KIND.real)) return 'real';
  const fields = (Object.keys(TYPES) as Field[]).filter((field) => kinds & KIND[field]);
  return fields.length > 1 || kinds === KIND.invalid_text ? fields : (fields[0] as Field);
}

/** For a column that has only NULLs. */
function likelyType(declared: string): Field {
  const affinity = affinityOf(declared);
  if (affinity === 'INTEGER' || /bool/i.test(declared)) return 'integer';
  if (affinity === 'REAL' || /dec|num|money/i.test(declared)) return 'real';
  return /blob/i.test(declared) ? 'blob' : 'text';
}

/** Equal for two files exactly if their columns have the same types. */
export const signatureOf = (columns: readonly ParquetColumn[]) => JSON.stringify(columns.map(typeOf));

export function schemaOf(columns: readonly ParquetColumn[]): ParquetWriter['schema'] {
  const leaf = (name: string, field: Field) =>
    ({ name, repetition_type: 'OPTIONAL', ...TYPES[field] }) as const;
  const elements = columns.flatMap((column): ParquetWriter['schema'] => {
    const [name, type] = [column.name, typeOf(column)];
    if (typeof type === 'string') return [leaf(name, type)];
    return [
      { name, repetition_type: 'OPTIONAL', num_children: type.length },
      ...type.map((field) => leaf(field, field)),
    ];
  });
  return [{ name: 'schema', num_children: columns.length }, ...elements];
}
