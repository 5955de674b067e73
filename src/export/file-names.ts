// Names of files, from names that can be anything.
import { createHash } from 'node:crypto';

/** File systems take 255 bytes, and a draft's name adds some. */
const LONGEST_BYTES = 180;
const RESERVED_ON_WINDOWS = /^(con|prn|aux|nul|com\d|lpt\d)$/i;

const percentEncoded = (text: string) =>
  Buffer.from(text).toString('hex').toUpperCase().replace(/../g, '%$&');

/** Gives each table one part of a path, which is its name wherever that is safe on every system. */
export class FileNames {
  /** By a name's likeness on a system that ignores case and accents' forms. */
  readonly #owners = new Map<string, string>();

  of(table: string): string {
    const safe = table.replace(/[^\p{L}\p{M}\p{N}_-]/gu, percentEncoded);
    const likeness = safe.normalize().toLowerCase();
    const owner = this.#owners.get(likeness) ?? table;
    this.#owners.set(likeness, owner);
    const isUsable =
      safe !== '' && Buffer.byteLength(safe) <= LONGEST_BYTES && !RESERVED_ON_WINDOWS.test(safe);
    if (isUsable && owner === table) return safe;
    return `${[...safe].slice(0, 40).join('')}~${createHash('sha256').update(table).digest('hex').slice(0, 12)}`;
  }
}

/** A folder of a Hive partition, whose value DuckDB and Spark decode. */
export function partitionOf(database: string): string {
  return `database=${database.replace(/[^\w.-]|\.$/gu, percentEncoded)}`;
}
