// Finds the rows on which an index and its table disagree, once their digests have shown that they do, and judges
// each. It takes two passes over both, and no look-ups in the index, whose order we may not know.

import { toSqlValue } from '../../../sqlite/stored-values.js';
import { FindingList } from '../findings.js';
import { type Digest, sameDigest } from '../rows/digest.js';
import type { IndexPlan, TablePlan, Term } from '../rows/plan.js';
import type { RecordVisitor } from '../structure/leaves.js';
import { eachExpectedEntry, expectedDigest, hashesFor, slotsOf } from './computed.js';
import { replaceableFunction } from './doubt.js';
import { attempt, describeRow, type Evaluator, type RowKey } from './evaluator.js';

const BUCKETS = 2 ** 18;
/** About how many rows are held, to be compared one by one. */
const MOST_SUSPECTS = 20_000;

export interface Mismatch {
  readonly table: TablePlan;
  readonly index: IndexPlan;
  /** The last of the index's digests. */
  readonly actual: Digest;
  /** Whether it has the right rows, with the right stored values. Undefined for a partial index. */
  readonly hasRightRows: boolean | undefined;
}

/** A row with the hashes of the entry that it should have, and of those that it has. */
interface Suspect {
  readonly key: RowKey;
  expected?: string;
  readonly actual: string[];
}

type WalkIndex = (visitor: RecordVisitor) => Promise<void>;

export async function explainMismatch(
  evaluator: Evaluator,
  mismatch: Mismatch,
  walkIndex: WalkIndex,
  found: FindingList,
): Promise<void> {
  const { table, index, actual, hasRightRows } = mismatch;
  const { label } = index.tree;
  const computed = index.terms.flatMap((term) => term.computed ?? []);
  if (hasRightRows !== false) {
    for (const dialect of evaluator.dialects([...computed, ...(index.where ? [index.where] : [])]).slice(1)) {
      const expected = expectedDigest(evaluator, { table, index, dialect }, new FindingList());
      if (expected && sameDigest(expected, actual)) return;
    }
  }

  const search = async (terms: readonly Term[], judge: (suspect: Suspect) => void) => {
    const suspects = await findSuspects(evaluator, mismatch, terms, walkIndex, found);
    attempt(found, label, () => {
      for (const suspect of suspects ?? []) if (!found.isFull) judge(suspect);
    });
    return suspects;
  };
  if (!hasRightRows) {
    const stored = index.terms.filter((term) => !term.computed);
    const suspects =
      table.rowKey.length > 0 &&
      (await search(stored, (suspect) => judgeRow(evaluator, mismatch, suspect, found)));
    if (!suspects && hasRightRows === false) found.fault(`${label} does not match its table`);
    if (!suspects || found.faultCount > 0) return;
  }
  if (computed.length === 0) return;

  const skip = (doubt: string) =>
    found.skip(`the computed values in ${label}`, `some differ from ours, but ${doubt}`);
  const replaceable = computed.map((term) => replaceableFunction(term, evaluator.supplied)).find(Boolean);
  // In a partial index the difference may have been only in which rows it has.
  if (replaceable && hasRightRows) return skip(replaceable);
  await search(index.terms, ({ key, expected, actual }) => {
    if (expected === undefined || actual.length === 0) return;
    const doubt = replaceable ?? computed.map((term) => evaluator.doubt(table, key, term)).find(Boolean);
    if (doubt) skip(doubt);
    else found.fault(`${describeRow(key)} missing from index ${index.name}`);
  });
}

/** Judges a difference in which rows an index has, or in their stored values. */
function judgeRow(
  evaluator: Evaluator,
  { table, index }: Mismatch,
  suspect: Suspect,
  found: FindingList,
): void {
  const { key, expected, actual } = suspect;
  const { where, name, tree } = index;
  const row = describeRow(key);
  const isMissing = expected !== undefined;
  const isAboutWhere = where && (isMissing ? actual.length === 0 : evaluator.lookUp(table, key, []));
  const extra = `index ${name} has an entry for ${row}, which ${isAboutWhere ? 'does not belong in it' : 'is not in its table'}`;
  const fault = isMissing ? `${row} missing from index ${name}` : extra;
  if (actual.length > 1) found.fault(`${row} is in index ${name} more than once`);
  else if (!isAboutWhere) found.fault(fault);
  else {
    const agreesWithIndex = `case when (${where.sql}) then ${Number(!isMissing)} else ${Number(isMissing)} end`;
    if (evaluator.holdsElsewhere(table, key, where, agreesWithIndex)) return;
    const doubt = evaluator.doubt(table, key, where);
    if (doubt) found.skip(`which rows belong in ${tree.label}`, `we would choose others, but ${doubt}`);
    else found.fault(fault);
  }
}

/** The first pass sums up both sides in buckets by row. The second collects the rows of buckets that differ. */
async function findSuspects(
  evaluator: Evaluator,
  { table, index, actual: [entries] }: Mismatch,
  terms: readonly Term[],
  walkIndex: WalkIndex,
  found: FindingList,
): Promise<Suspect[] | undefined> {
  const { encoding } = evaluator.header;
  const [hashes, entrySlots, keySlots] = [hashesFor(index), slotsOf(terms), slotsOf(index.rowKey)];
  const keyColumns = index.rowKey.map(({ field }) => terms.findIndex((term) => term.field === field));

  /** False if SQLite could not do its part. */
  const overBoth = async (visit: (isExpected: boolean, bucket: number, key: () => RowKey) => void) => {
    const bucket = () => {
      hashes.combine(keySlots);
      return hashes.entryA & (BUCKETS - 1);
    };
    await walkIndex({
      fieldsNeeded: Number.POSITIVE_INFINITY,
      startAfter: () => undefined,
      visit(record) {
        for (const field of entrySlots) hashes.setField(field, record, field);
        visit(false, bucket(), () =>
          index.rowKey.map(({ field }) => toSqlValue(record.value(field), encoding, true)),
        );
      },
    });
    return attempt(found, index.tree.label, () => {
      eachExpectedEntry(evaluator, { table, index }, terms, hashes, (row) =>
        visit(true, bucket(), () => keyColumns.map((column) => row.value(column))),
      );
      return true;
    });
  };

  const sums = new Int32Array(BUCKETS);
  const wasSummed = await overBoth((isExpected, bucket) => {
    hashes.combine(entrySlots);
    sums[bucket] = (sums[bucket] as number) + (isExpected ? hashes.entryB : -hashes.entryB);
  });
  if (!wasSummed) return undefined;
  let room = Math.ceil(MOST_SUSPECTS / Math.max(1, entries / BUCKETS));
  const isChosen = sums.map((sum) => Number(sum !== 0 && room-- > 0));
  if (room < 0) found.skip(`part of ${index.tree.label}`, 'it differs in too many rows to look at each');
  if (!isChosen.includes(1)) return [];

  const rows = new Map<string, Suspect>();
  const hashText = () => `${hashes.entryA} ${hashes.entryB}`;
  await overBoth((isExpected, bucket, key) => {
    const id = isChosen[bucket] && hashText();
    // An index that has lost most of its entries makes the buckets fuller than its size promised.
    if (!id || (isExpected && rows.size > 4 * MOST_SUSPECTS && !rows.has(id))) return;
    const row: Suspect = rows.get(id) ?? { key: key(), actual: [] };
    rows.set(id, row);
    hashes.combine(entrySlots);
    if (isExpected) row.expected = hashText();
    else row.actual.push(hashText());
  });
  return [...rows.values()].filter(({ expected, actual }) => actual.length !== 1 || actual[0] !== expected);
}
