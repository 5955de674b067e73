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

const decoder = new TextDecoder('utf-8', { ignoreBOM: true });

/** Its `end` gives the header. */
export function formatterFor({ format, columns, guard }: TextLayout): Formatter {
  return format === 'csv' ? csvFormatter(columns, { guard, isTerminal: false }) : ndjsonFormatter(columns);
}

export function encodeText({ layout, blocks }: { layout: TextLayout; blocks: Uint8Array[] }) {
  const formatter = formatterFor(layout);
  let [count, hasInvalidText] = [0, false];
  formatter.end();
  const parts = blocks.map((block) => {
    const rows = new PackedRows(block, layout.columns.length);
    const cellAt = (position: number): Cell => {
      const value = rows.value(position);
      if (rows.kind(position) !== TEXT) return cellOf(value);
      const text = decoder.decode(value as Uint8Array);
      hasInvalidText ||= text.includes('\ufffd') && !isUtf8(value as Uint8Array);
      return text;
    };
    let text = '';
    for (let row = 0; row < rows.count; row++)
      text += formatter.row(layout.columns.map((_, column) => cellAt(row * rows.width + column)));
    count += rows.count;
    return new TextEncoder().encode(text);
  });
  return { count, parts, hasInvalidText };
}
