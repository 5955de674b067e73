import type { OutputFile } from '../restore/output-file.js';
import { quoteName } from '../sqlite/quoting.js';
import type { Dataset } from './contents.js';
import { formatterFor, type TextLayout } from './text-rows.js';
import type { Transfer } from './transfer.js';

/** Gives the number of rows. */
export async function writeText(
  transfer: Transfer,
  { name, query }: Dataset,
  layout: TextLayout,
  file: OutputFile,
  warnings: string[],
): Promise<number> {
  const header = Buffer.from(formatterFor(layout).end());
  let [rows, size, isAltered] = [0, header.length, false];
  await file.write([header], 0);
  const groups = transfer.map(query, 2, (packed) => transfer.run('text', { layout, packed }));
  for await (const { count, parts, hasInvalidText } of groups) {
    await file.write(parts, size);
    for (const part of parts) size += part.length;
    rows += count;
    isAltered ||= hasInvalidText;
    transfer.onRows(name, count);
  }
  if (isAltered)
    warnings.push(
      `some text in ${quoteName(name)} is not valid UTF-8, and has U+FFFD in place of those bytes; Parquet and SQLite keep them`,
    );
  return rows;
}
