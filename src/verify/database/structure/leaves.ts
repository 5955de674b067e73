// Checks a run of leaves: their layout, the order of rowids, overflow chains and the shape of each record.

import { BtreePage } from '../../../sqlite/btree.js';
import { uint32At } from '../../../sqlite/bytes.js';
import { Fields } from '../../../sqlite/record.js';
import { layoutProblem } from './layout.js';
import type { ReadPage } from './page-reader.js';
import { CHILD, FIRST_OVERFLOW, LATER_OVERFLOW, type PageUse } from './page-use.js';
import { type Divider, misplacement, type Run } from './tree.js';

/** Of a long record only this much is put together, unless more is asked for. Any header fits. */
const USUAL_BYTES = 128 * 1024;

/** Looks at the records of a tree, in key order. A record stays valid until the one after the next is read. */
export interface RecordVisitor {
  /** How many leading fields `visit` must be able to read. Later ones may lie past the end of `record.bytes`. */
  readonly fieldsNeeded: number;
  /** The next record follows this one, which another run visits; or, if undefined, an unknown one. */
  startAfter(record: Fields | undefined): void;
  /** `page` is at the record's cell. */
  visit(record: Fields, page: BtreePage): void;
}

export interface RunSummary {
  /** Leaves and overflow pages. */
  readonly pages: number;
  /** In a table that has rows: the first and last rowid. */
  readonly rowids: readonly [bigint, bigint] | undefined;
}

class RecordSlot {
  readonly fields = new Fields();
  /** Where a record with overflow pages is put together. */
  spill = new Uint8Array(0);
}

export class LeafWalker {
  readonly #readLeaf: ReadPage;
  readonly #readInterior: ReadPage;
  readonly #readOverflow: ReadPage;
  #slot = new RecordSlot();
  #otherSlot = new RecordSlot();
  #use!: PageUse;
  #visitor!: RecordVisitor;
  #label = '';
  #pages = 0;
  /** The last rowid or divider, if `#hasRowid`. */
  #high = 0;
  #low = 0;
  #hasRowid = false;

  constructor(newReader: () => ReadPage) {
    this.#readLeaf = newReader();
    this.#readInterior = newReader();
    this.#readOverflow = newReader();
  }

  walk(label: string, { isTable, after, leaves }: Run, use: PageUse, visitor: RecordVisitor): RunSummary {
    let rowids: [bigint, bigint] | undefined;
    this.#use = use;
    this.#visitor = visitor;
    this.#label = label;
    this.#pages = leaves.length;
    this.#forgetOrder();
    if (after) this.#divider(after, false);
    for (const { page, parent, divider } of leaves) {
      if (use.found.isFull) break;
      if (parent) use.checkMap(page, CHILD, parent);
      const leaf = new BtreePage(this.#readLeaf(page), page, use.header.usable);
      const problem = layoutProblem(leaf) ?? misplacement(leaf, isTable, true, !parent);
      if (problem) {
        use.found.pageFault(label, page, problem);
        this.#forgetOrder();
      } else {
        this.#cells(leaf);
        if (isTable && leaf.cellCount > 0)
          rowids = [rowids?.[0] ?? leaf.cell(0).rowid, leaf.cell(leaf.cellCount - 1).rowid];
      }
      if (divider) this.#divider(divider, true);
      else this.#forgetOrder();
    }
    return { pages: this.#pages, rowids };
  }

  #forgetOrder(): void {
    this.#hasRowid = false;
    this.#visitor.startAfter(undefined);
  }

  #cells(page: BtreePage): void {
    for (let cell = 0; cell < page.cellCount; cell++) {
      page.seek(cell);
      if (page.isTable) this.#rowid(page);
      const record = this.#record(page, true);
      if (record) this.#visitor.visit(record, page);
      else this.#visitor.startAfter(undefined);
    }
  }

  /** In an index a divider is an entry like any other. In a table it is only a bound. */
  #divider({ page: number, cell }: Divider, isOurs: boolean): void {
    const page = new BtreePage(this.#readInterior(number), number, this.#use.header.usable);
    page.seek(cell);
    if (page.isTable) {
      this.#rowid(page);
      return;
    }
    const record = this.#record(page, isOurs);
    if (record && isOurs) this.#visitor.visit(record, page);
    else this.#visitor.startAfter(record);
  }

  #rowid(page: BtreePage): void {
    const high = page.rowidHigh;
    const low = page.rowidLow;
    const step = high === this.#high ? (low >>> 0) - (this.#low >>> 0) : high - this.#high;
    if (this.#hasRowid && (step < 0 || (step === 0 && page.isLeaf))) {
      const message = `page ${page.number} of ${this.#label}: rowid ${page.rowid} is out of order`;
      // Between pages, either may be the wrong one.
      this.#use.found.fault(message, page.isLeaf && page.cellIndex > 0 ? page.number : null);
    }
    this.#high = high;
    this.#low = low;
    this.#hasRowid = true;
  }

  /** Undefined if it is broken. Only the run that a cell belongs to claims its pages and reports it. */
  #record(page: BtreePage, isOurs: boolean): Fields | undefined {
    const slot = this.#otherSlot;
    this.#otherSlot = this.#slot;
    this.#slot = slot;
    const { fields } = slot;
    const size = page.payloadSize;
    let isWellFormed: boolean;
    if (size === page.localSize) {
      isWellFormed = fields.load(page.bytes, page.payloadAt, size);
    } else {
      let bytes = this.#gather(page, Math.min(size, USUAL_BYTES), isOurs);
      if (!bytes) return undefined;
      isWellFormed = fields.load(bytes, 0, size);
      const needed = fields.starts[Math.min(fields.count, this.#visitor.fieldsNeeded)] as number;
      if (isWellFormed && needed > bytes.length) {
        bytes = this.#gather(page, needed, false);
        if (!bytes) return undefined;
        fields.load(bytes, 0, size);
      }
    }
    if (isWellFormed) return fields;
    if (isOurs)
      this.#use.found.pageFault(
        this.#label,
        page.number,
        `the record in cell ${page.cellIndex} is malformed`,
      );
    return undefined;
  }

  /** The first `length` bytes of a payload. If `isClaiming`, the whole chain is followed and checked. */
  #gather(page: BtreePage, length: number, isClaiming: boolean): Uint8Array | undefined {
    const use = this.#use;
    const { usable, pageCount } = use.header;
    const slot = this.#slot;
    if (slot.spill.length < length) slot.spill = new Uint8Array(Math.max(length, USUAL_BYTES));
    const { spill } = slot;
    const start = page.payloadAt;
    const end = isClaiming ? page.payloadSize : length;
    let done = page.localSize;
    let from = page.number;
    let next = page.overflow?.first ?? 0;
    spill.set(page.bytes.subarray(start, start + done));
    for (; done < end; done += usable - 4) {
      if (isClaiming) {
        if (next === 0) return this.#brokenChain(from, 'an overflow chain ends too soon');
        if (!use.claim(this.#label, next, from)) return undefined;
        use.checkMap(next, from === page.number ? FIRST_OVERFLOW : LATER_OVERFLOW, from);
        this.#pages++;
      } else if (next < 1 || next > pageCount) return undefined;
      const bytes = this.#readOverflow(next);
      if (done < length) spill.set(bytes.subarray(4, Math.min(usable, 4 + length - done)), done);
      from = next;
      next = uint32At(bytes, 0);
    }
    if (isClaiming && next !== 0) return this.#brokenChain(from, 'an overflow chain goes on past its end');
    return spill.subarray(0, length);
  }

  #brokenChain(page: number, problem: string): undefined {
    this.#use.found.pageFault(this.#label, page, problem);
    return undefined;
  }
}
