// What can be said of a tree's records without SQL: their types, their order, and their digests.

import type { BtreePage } from '../../../sqlite/btree.js';
import { type Fields, REAL_TYPE, Text } from '../../../sqlite/record.js';
import { looksNumeric } from '../../../sqlite/schema/defaults.js';
import { decodeText, type Encoding } from '../../../sqlite/text.js';
import type { FindingList } from '../findings.js';
import type { RecordVisitor } from '../structure/leaves.js';
import { type Digest, emptyDigest, ValueHashes } from './digest.js';
import { type Collation, KeyOrder } from './key-order.js';
import { BLOB, type FieldRule, INTEGER, NULL, REAL, ROWID, TEXT, type TreePlan } from './plan.js';

/** By serial type. */
const KINDS = Uint8Array.of(NULL, ...Array(6).fill(INTEGER), REAL, INTEGER, INTEGER, 0, 0, BLOB, TEXT);
const LONGEST_NUMBER = 400;

export class RecordCheck implements RecordVisitor {
  readonly fieldsNeeded: number;
  readonly #plan: TreePlan;
  readonly #encoding: Encoding;
  readonly #found: FindingList;
  readonly #order: KeyOrder | undefined;
  readonly #keyLength: number;
  /** More than there are, if the keys need not be unique. */
  readonly #uniqueFields: number;
  /** For each rule, the kinds of value that need no closer look. */
  readonly #plainKinds: Uint8Array;
  /** The field that is hashed into each slot, and the slots of each digest. */
  readonly #hashed: Int32Array;
  readonly #slots: Int32Array[];
  readonly #hashes: ValueHashes;
  /** The two halves of each digest. */
  readonly #sums: Int32Array;
  #count = 0;
  #previous: Fields | undefined;

  constructor(
    plan: TreePlan,
    encoding: Encoding,
    collations: ReadonlyMap<string, Collation>,
    found: FindingList,
  ) {
    const hashed = [...new Set(plan.digests.flat())];
    this.#plan = plan;
    this.#encoding = encoding;
    this.#found = found;
    this.#order = plan.key && new KeyOrder(plan.key, encoding, collations);
    this.#keyLength = plan.key?.length ?? 0;
    this.#uniqueFields = plan.uniqueFields ?? this.#keyLength + 1;
    this.#plainKinds = Uint8Array.from(
      plan.rules ?? [],
      ({ kinds, isNumeric }) =>
        // A REAL may be NaN, which is NULL.
        kinds & ~(isNumeric ? TEXT : 0) & ~(kinds & NULL ? 0 : REAL),
    );
    this.#hashed = Int32Array.from(hashed);
    this.#slots = Array.from(plan.digests, (fields) =>
      Int32Array.from(fields, (field) => hashed.indexOf(field)),
    );
    this.#hashes = new ValueHashes(hashed.length);
    this.#sums = new Int32Array(2 * plan.digests.length);
    this.fieldsNeeded = Math.max(plan.key?.length ?? 0, ...hashed.map((field) => field + 1));
  }

  get digests(): Digest[] {
    return this.#slots.map((_, i) => [this.#count, this.#sums[2 * i], this.#sums[2 * i + 1]] as Digest);
  }

  startAfter(record: Fields | undefined): void {
    this.#previous = record && record.count >= this.#keyLength ? record : undefined;
  }

  visit(record: Fields, page: BtreePage): void {
    if (this.#order) {
      // A WITHOUT ROWID table has more fields than its key, and an index has none.
      const extra = record.count - this.#keyLength;
      if (extra < 0 || (extra > 0 && this.#plainKinds.length === 0)) {
        this.#found.pageFault(
          this.#plan.label,
          page.number,
          `the entry in cell ${page.cellIndex} has ${record.count} fields`,
        );
        this.#previous = undefined;
        return;
      }
      if (this.#previous) this.#checkOrder(this.#order, this.#previous, record, page.number);
      this.#previous = record;
    }
    const plainKinds = this.#plainKinds;
    const { types, count } = record;
    for (let field = 0; field < plainKinds.length; field++) {
      if (field >= count || ((KINDS[types[field] as number] as number) & (plainKinds[field] as number)) === 0)
        this.#checkValue(record, field, page);
    }
    this.#digest(record, page);
  }

  #digest(record: Fields, page: BtreePage): void {
    const hashes = this.#hashes;
    const hashed = this.#hashed;
    for (let slot = 0; slot < hashed.length; slot++) {
      const field = hashed[slot] as number;
      if (field === ROWID) hashes.setInteger(slot, page.rowidHigh, page.rowidLow);
      else if (field < record.count) hashes.setField(slot, record, field);
      else {
        const hash = this.#plan.rules?.[field]?.defaultHash;
        if (hash) [hashes.a[slot], hashes.b[slot]] = hash;
        else hashes.setNull(slot);
      }
    }
    const slots = this.#slots;
    const sums = this.#sums;
    for (let i = 0; i < slots.length; i++) {
      hashes.combine(slots[i] as Int32Array);
      sums[2 * i] = (sums[2 * i] as number) + hashes.entryA;
      sums[2 * i + 1] = (sums[2 * i + 1] as number) + hashes.entryB;
    }
    this.#count++;
  }

  #checkOrder(order: KeyOrder, previous: Fields, record: Fields, page: number): void {
    const sign = order.compare(previous, record);
    const isRepeated = order.equalFields >= this.#uniqueFields && order.firstNull >= this.#uniqueFields;
    // Where we lack the collation the sign is NaN, and the plan has said so.
    if (isRepeated || sign >= 0) this.#reportOrder(order, isRepeated, page);
  }

  #reportOrder(order: KeyOrder, isRepeated: boolean, page: number): void {
    const { label } = this.#plan;
    if (order.assumed) {
      const name = order.assumed.toUpperCase();
      const reason = `it is not that of SQLite's ${name}, which the application may replace; supply its ${name} with setup`;
      this.#found.skip(`the order of ${label}`, reason);
      return;
    }
    const problem = isRepeated ? 'a key that must be unique is there twice' : 'its keys are out of order';
    this.#found.fault(`page ${page} of ${label}: ${problem}`);
  }

  #checkValue(record: Fields, field: number, page: BtreePage): void {
    const rule = this.#plan.rules?.[field] as FieldRule;
    if (field >= record.count && rule.hasDefault) return;
    const type = field < record.count ? (record.types[field] as number) : 0;
    const isAtHand = (record.starts[field + 1] as number) <= record.bytes.length;
    const isNan = type === REAL_TYPE && isAtHand && Number.isNaN(record.real(field));
    const kind = isNan ? NULL : (KINDS[type] as number);
    let problem: string;
    if ((kind & rule.kinds) === 0)
      problem = kind === NULL ? 'NULL' : rule.strictType ? `non-${rule.strictType}` : 'NUMERIC';
    else if (kind === TEXT && rule.isNumeric && isAtHand && this.#looksNumeric(record, field))
      problem = 'TEXT';
    else return;
    const row = page.isTable ? `row ${page.rowid}` : `cell ${page.cellIndex} of page ${page.number}`;
    this.#found.fault(`${problem} value in ${rule.name}, in ${row}`);
  }

  #looksNumeric(record: Fields, field: number): boolean {
    const { bytes } = record;
    const start = record.starts[field] as number;
    const end = record.starts[field + 1] as number;
    if (end - start > LONGEST_NUMBER) return false;
    // Dates and UUIDs are common in such columns, and are told apart here without making a string.
    for (let at = start, last = 0; at < end; at++) {
      const byte = bytes[at] as number;
      if (byte > 57 && (byte | 32) !== 101) return false;
      if (byte === 45 && last >= 48 && last <= 57) return false;
      last = byte || last;
    }
    return looksNumeric(decodeText(new Text(record.content(field)), this.#encoding));
  }
}

/** Sums up whole rows as they are stored, to tell whether two tables are equal. */
export class RowDigest implements RecordVisitor {
  readonly fieldsNeeded = Number.POSITIVE_INFINITY;
  readonly digests = [emptyDigest()];
  readonly #hashes = new ValueHashes(2);
  readonly #slots = Int32Array.of(0, 1);

  startAfter(): void {}

  visit(record: Fields, page: BtreePage): void {
    const hashes = this.#hashes;
    if (page.isTable) hashes.setInteger(0, page.rowidHigh, page.rowidLow);
    else hashes.setNull(0);
    hashes.setNull(1);
    for (let field = 0; field < record.count; field++) {
      hashes.setField(1, record, field);
      hashes.combine(this.#slots);
      hashes.a[0] = hashes.entryA;
      hashes.b[0] = hashes.entryB;
    }
    hashes.addTo(this.digests[0] as Digest, this.#slots);
  }
}
