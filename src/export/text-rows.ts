// Rows as CSV or NDJSON, exactly as `litetap query` prints them. It runs in a worker.
import { isUtf8 } from 'node:buffer';
import { type Cell, cellOf, type Formatter } from '../output/cells.js';
import { csvFormatter } from '../output/csv.js';
import { ndjsonFormatter } from '../output/json.js';
import { PackedRows, TEXT } from '../sqlite/packed-rows.js';

export interface TextLayout {
  readonly format: 'csv' | 'ndjson';
  readonly columns: readonly string[];
  readonly guard: boolean;
}

/** Text that is gathered for longer outlives the young generation, which is slow. */
const PART_LENGTH = 2 ** 17;
const encoder = new TextEncoder();
const decoder = new TextDecoder('utf-8', { ignoreBOM: true });

/** Its `end` gives the header. */
export function formatterFor({ format, columns, guard }: TextLayout): Formatter {
  return format === 'csv' ? csvFormatter(columns, { guard, isTerminal: false }) : ndjsonFormatter(columns);
}

export function encodeText({ layout, packed }: { layout: TextLayout; packed: Uint8Array }) {
  const formatter = formatterFor(layout);
  const rows = new PackedRows(packed, layout.columns.length);
  const parts: Uint8Array[] = [];
  let [text, hasInvalidText] = ['', false];
  const cellAt = (position: number): Cell => {
    const value = rows.value(position);
    if (rows.kind(position) !== TEXT) return cellOf(value);
    const decoded = decoder.decode(value as Uint8Array);
    hasInvalidText ||= decoded.includes('\ufffd') && !isUtf8(value as Uint8Array);
    return decoded;
  };
  formatter.end();
  for (let row = 0; row < rows.count; row++) {
    text += formatter.row(layout.columns.map((_, column) => cellAt(row * rows.width + column)));
    if (text.length < PART_LENGTH && row < rows.count - 1) continue;
    parts.push(encoder.encode(text));
    text = '';
  }
  return { count: rows.count, parts, hasInvalidText };
}
