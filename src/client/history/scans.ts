// Answers one statement's questions about the history tables. engine/history-tables.ts asks them.

import { ignore } from '../../base/async.js';
import type { HistoryBatch, HistoryQuestion } from '../../engine/history-tables.js';
import { HistoryTables } from '../../history/sql-tables/history-tables.js';
import type { HistoryRow } from '../../history/sql-tables/version-table.js';
import type { Replica } from '../../replica/replica.js';
import type { View } from '../../replica/view.js';
import type { Grant } from '../../sql/access/visibility.js';
import type { Result } from '../../sql/values.js';

/** Batches start small, since a LIMIT may want few. */
const [FIRST_BATCH_ROWS, MOST_BATCH_ROWS] = [16, 1024];
const BATCH_BYTES = 2 ** 20;
/** Rows that are at hand do not wait longer than this for others. */
const BATCH_MS = 20;

interface Scan {
  readonly rows: AsyncGenerator<HistoryRow, void>;
  /** What was asked of `rows` for a batch that has gone without it. */
  pending?: Promise<IteratorResult<HistoryRow, void>>;
  readonly columns: readonly number[];
  size: number;
}

export class HistoryScans {
  readonly #tables: HistoryTables;
  readonly #scans = new Map<number, Scan>();
  readonly #warnings = new Set<string>();
  #lastScan = 0;

  /** `signal` must abort when the statement ends. */
  constructor(replica: Replica, view: View, signal: AbortSignal, grant?: Grant) {
    const notice = (warning: string) => void this.#warnings.add(warning);
    this.#tables = new HistoryTables(replica, view, { signal, log: { ...replica.log, notice } }, grant);
    signal.addEventListener('abort', () => this.#end(this.#scans.keys()));
  }

  answer(question: HistoryQuestion): Promise<unknown> {
    if (question.kind === 'shape') return this.#tables.shape(question.name);
    if (question.kind === 'more') return this.#batch(question.scan);
    this.#end(question.left);
    const rows = this.#tables.rows(question.name, question.constraints);
    this.#scans.set(++this.#lastScan, { rows, columns: question.columns, size: FIRST_BATCH_ROWS });
    return this.#batch(this.#lastScan);
  }

  async #batch(id: number): Promise<HistoryBatch> {
    const scan = this.#scans.get(id) as Scan;
    const values: Result[] = [];
    let timer: ReturnType<typeof setTimeout> | undefined;
    let deadline: Promise<undefined> | undefined;
    try {
      for (let [count, bytes] = [0, 0]; count < scan.size && bytes < BATCH_BYTES; count++) {
        scan.pending ??= scan.rows.next();
        const next = await (deadline ? Promise.race([scan.pending, deadline]) : scan.pending);
        if (!next) break;
        scan.pending = undefined;
        if (next.done) {
          this.#scans.delete(id);
          break;
        }
        values.push(next.value.identity);
        for (const column of scan.columns) {
          const value = next.value.column(column);
          values.push(value);
          bytes += sizeOf(value);
        }
        deadline ??= new Promise((resolve) => {
          timer = setTimeout(resolve, BATCH_MS, undefined);
        });
      }
    } finally {
      clearTimeout(timer);
    }
    scan.size = Math.min(MOST_BATCH_ROWS, 4 * scan.size);
    return { values, scan: this.#scans.has(id) ? id : undefined, warnings: [...this.#warnings] };
  }

  #end(ids: Iterable<number>): void {
    for (const id of [...ids]) {
      this.#scans.get(id)?.rows.return().catch(ignore);
      this.#scans.delete(id);
    }
  }
}

function sizeOf(value: Result): number {
  if (typeof value === 'string' || value instanceof Uint8Array) return value.length;
  return value && typeof value === 'object' && 'utf8' in value ? value.utf8.length : 8;
}
