// Tells a rename from a drop and an add. A wrong guess would put later values in the wrong place, so without
// evidence it is taken for a drop and an add.
import { decodeRecord, Text, type Value } from '../../sqlite/record.js';
import { isVirtual, type Table } from '../../sqlite/schema/model.js';
import { isIdentical } from '../../sqlite/stored-values.js';
import { mappingOf, sourcesByName } from './mapping.js';
import { fingerprint, matchRows } from './matching.js';
import type { Both } from './pairing.js';
import { type Located, readRows, type StoredRow } from './rows.js';

/** This many rows for or against settle a question. */
const ENOUGH_ROWS = 200;

export interface RenameEvidence extends Both<Located> {
  /** A record on a page that is in this table in both states, and was not written in between. */
  untouchedRecord(): Promise<Uint8Array | undefined>;
}

/** SQLite counts each statement that changes the schema, and a drop and an add are two. */
function isOneStatementApart({ old, new: next }: Both<Located>): boolean {
  return Math.abs(old.snapshot.header.schemaCookie - next.snapshot.header.schemaCookie) === 1;
}

/** A renamed table keeps its root page, but so may one that is made just after another was dropped. */
export async function isRenamedTable(evidence: RenameEvidence): Promise<boolean> {
  const [old, next] = [evidence.old.table, evidence.new.table];
  if (old.root !== next.root || isVirtual(old) !== isVirtual(next)) return false;
  if (isOneStatementApart(evidence) || (await evidence.untouchedRecord())) return true;
  const sources = sourcesByName(old, next);
  const kept = [...sources.entries()].filter(([, source]) => source >= 0);
  if (kept.length < Math.min(old.columns.length, next.columns.length)) return false;
  let [same, different] = [0, 0];
  for await (const rows of pairedRows(evidence, sources)) {
    const isSame = kept.every(([i, source]) =>
      isIdentical(rows.old.values[source] ?? null, rows.new.values[i] ?? null),
    );
    if ((isSame ? ++same : ++different) === ENOUGH_ROWS) break;
  }
  return same > 0 && same >= different;
}

/** For each new column, the position of the old one that it is, or -1. */
export async function columnSources(evidence: RenameEvidence): Promise<number[]> {
  const [old, next] = [evidence.old.table, evidence.new.table];
  const sources = sourcesByName(old, next);
  const isSameCount = old.columns.length === next.columns.length;
  if (isSameCount && sources.every((source, position) => source === position)) return sources;
  if (isOneStatementApart(evidence)) return isSameCount ? [...sources.keys()] : sources;

  const assign = (position: number, source: number) => {
    if (sources.includes(source)) sources[sources.indexOf(source)] = -1;
    sources[position] = source;
  };
  // Dropping a column rewrites every record, so the fields of one that was left alone are still the same columns.
  const record = await evidence.untouchedRecord();
  const fields = record ? decodeRecord(record).length : 0;
  const settled = new Set<number>();
  for (const [position, { field }] of next.columns.entries()) {
    const source = old.columns.findIndex((column) => column.field === field);
    if (source < 0 || !record || (field !== 'rowid' && field >= fields)) continue;
    assign(position, source);
    settled.add(position);
  }
  if (settled.size === Math.min(old.columns.length, next.columns.length)) return sources;

  // A key under another name is the same key if rows meet through it.
  const renamedKey = next.key.flatMap(({ column }, i) => {
    const source = old.key[i]?.column ?? -1;
    if (old.key.length !== next.key.length || sources[column] !== -1 || sources.includes(source)) return [];
    sources[column] = source;
    return column;
  });
  const open = [...sources.keys()].filter(
    (position) => !settled.has(position) && !next.key.some((part) => part.column === position),
  );
  const { candidates, rows } = await weigh(evidence, sources, open);
  if (rows === 0) for (const column of renamedKey) sources[column] = -1;

  // A column keeps its namesake, unless their values are at odds.
  const firm = candidates.filter((each) => sources[each.position] === each.source && !each.isRefuted);
  const found = candidates.filter(
    (each) =>
      each.isProven &&
      !firm.some((other) => other.position === each.position || other.source === each.source),
  );
  for (const each of found) {
    const rivals = found.filter((other) => other.position === each.position || other.source === each.source);
    if (rivals.length === 1) assign(each.position, each.source);
  }
  return sources;
}

/** What the rows say of the idea that a new column is an old one. */
class Candidate {
  #disagreeing = 0;
  #agreeing = 0;
  /** Agreeing rows whose value is unlikely to be there by chance. */
  #telling = 0;
  #commonest = 0;
  readonly #counts = new Map<string, number>();

  constructor(
    readonly position: number,
    readonly source: number,
    readonly tables: Both<Table>,
  ) {}

  add(rows: Both<StoredRow>): void {
    const value = rows.new.values[this.position] ?? null;
    if (!isIdentical(rows.old.values[this.source] ?? null, value)) {
      this.#disagreeing++;
      return;
    }
    const id = fingerprint(value).slice(0, 64);
    const count = (this.#counts.get(id) ?? 0) + 1;
    this.#counts.set(id, count);
    this.#commonest = Math.max(this.#commonest, count);
    this.#agreeing++;
    const defaults = [this.tables.old.columns[this.source], this.tables.new.columns[this.position]];
    if (!isBlank(value) && !defaults.some((column) => isIdentical(column?.default ?? null, value)))
      this.#telling++;
  }

  /** Two columns that each hold one value throughout agree without being related. */
  get #varied(): number {
    return this.#agreeing - this.#commonest;
  }

  get isProven(): boolean {
    if (this.#disagreeing === 0) return this.#varied > 0 || this.#telling === 1;
    return this.#varied >= this.#disagreeing && this.#telling > this.#disagreeing;
  }

  get isRefuted(): boolean {
    return this.#disagreeing > this.#telling;
  }

  get isSettled(): boolean {
    return Math.abs(this.#varied - this.#disagreeing) >= ENOUGH_ROWS;
  }
}

/** Whether it is one that many rows could hold by chance. */
export function isBlank(value: Value): boolean {
  return (
    value === null ||
    value === 0n ||
    value === 1n ||
    value === 0 ||
    (value instanceof Text && value.bytes.length === 0)
  );
}

async function weigh(evidence: Both<Located>, sources: readonly number[], open: readonly number[]) {
  const tables = { old: evidence.old.table, new: evidence.new.table };
  const taken = sources.filter((_, position) => !open.includes(position));
  const free = [...tables.old.columns.keys()].filter((source) => !taken.includes(source));
  const candidates = open.flatMap((position) =>
    free.map((source) => new Candidate(position, source, tables)),
  );
  // Columns that both keep their namesakes are looked at for a swap, which is not worth reading a whole table for.
  const isPressing = ({ position, source }: Candidate) =>
    sources[position] === -1 || !sources.includes(source);
  const mayBeRenamed = sources.includes(-1) && free.some((source) => !sources.includes(source));
  let [undecided, rows] = [candidates, 0];
  for await (const pair of pairedRows(evidence, sources)) {
    rows++;
    for (const candidate of undecided) candidate.add(pair);
    undecided = undecided.filter(
      (each) => !each.isSettled && (rows < 5 * ENOUGH_ROWS || (mayBeRenamed && isPressing(each))),
    );
    if (undecided.length === 0) break;
  }
  return { candidates, rows };
}

async function* pairedRows(
  { old, new: next }: Both<Located>,
  sources: readonly number[],
): AsyncGenerator<Both<StoredRow>, void> {
  const mapping = mappingOf(old.table, next.table, sources);
  if (!mapping.sameKey) return;
  const pairs = matchRows({
    tables: { old: old.table, new: next.table },
    mapping,
    encoding: next.snapshot.header.encoding,
    read: () => ({ old: readRows(old), new: readRows(next) }),
  });
  for await (const pair of pairs) if (pair.old && pair.new) yield { old: pair.old, new: pair.new };
}
