// `litestream_points` and `litestream_history_<table>`, up to one state. docs/history.md is their manual.
import { untilAborted } from '../../base/async.js';
import { LitetapError } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import { positionOf } from '../../base/point.js';
import type { HistoryShape, ScanConstraint } from '../../engine/history-tables.js';
import type { Replica } from '../../replica/replica.js';
import type { View } from '../../replica/view.js';
import { hiddenInHistory } from '../../sql/access/history.js';
import type { Grant } from '../../sql/access/visibility.js';
import { foldName, quoteName } from '../../sqlite/quoting.js';
import type { Table } from '../../sqlite/schema/model.js';
import { DiffSnapshot } from '../compare/snapshot.js';
import { txidsIn } from '../merged.js';
import { restartedSince, Span } from '../span.js';
import { Steps } from '../steps.js';
import { Lineage, readSchemaHistory, type SchemaHistory, tableNamed } from '../table/lineage.js';
import { narrowSpan } from './narrow-span.js';
import { type HistoryRow, VersionTable } from './version-table.js';

const POINTS = 'litestream_points';
const VERSIONS_PREFIX = 'litestream_history_';
const POINTS_SHAPE: HistoryShape = {
  declaration: 'create table x (txid TEXT, time TEXT, txids INTEGER)',
  columnCount: 3,
  savings: { 0: 1e5, 1: 1e5 },
  orderedBy: 0,
};

/** It keeps what its scans can share, since a join may make thousands. */
export class HistoryTables {
  readonly #replica: Replica;
  readonly #view: View;
  readonly #grant: Grant | undefined;
  readonly #options: { readonly signal: AbortSignal; readonly log: Log };
  #state: Promise<DiffSnapshot> | undefined;
  #span: Promise<Span> | undefined;
  /** The schemas from some point up to the view, and what has been worked out from them. */
  #past: { from: bigint; schemas: Promise<SchemaHistory>; lineages: Map<Table, Lineage> } | undefined;

  constructor(
    replica: Replica,
    view: View,
    options: { readonly signal: AbortSignal; readonly log: Log },
    grant?: Grant,
  ) {
    this.#grant = grant;
    this.#replica = replica;
    this.#view = view;
    this.#options = options;
  }

  /** Undefined if there is no such table. */
  async shape(name: string): Promise<HistoryShape | undefined> {
    if (foldName(name) === POINTS) return POINTS_SHAPE;
    const table = await this.#tableOf(name);
    return table && new VersionTable(table).shape;
  }

  /** Every row that meets `constraints`, and maybe others. */
  async *rows(name: string, constraints: readonly ScanConstraint[]): AsyncGenerator<HistoryRow, void> {
    const whole = await this.#wholeSpan();
    if (foldName(name) === POINTS) {
      const span = await narrowSpan(whole, constraints, { txid: 0, time: 1 });
      return yield* new Steps(span).map((step) => {
        const { txid, time } = positionOf(step);
        return { identity: txid, column: (index: number) => [txid, time][index] ?? BigInt(txidsIn(step)) };
      });
    }
    const table = (await this.#tableOf(name)) as Table;
    const versions = new VersionTable(table);
    const span = await narrowSpan(whole, constraints, versions.pointColumns);
    if (span.length === 0) return;
    const lineage = await this.#lineage(table, span);
    const hidden = this.#grant && hiddenInHistory(this.#grant, name, lineage.tables);
    yield* versions.rows(span, lineage, constraints, hidden);
  }

  async #tableOf(name: string): Promise<Table | undefined> {
    this.#state ??= DiffSnapshot.of(this.#replica, this.#view, this.#options);
    const schema = await (await this.#state).schema();
    const own = name.slice(VERSIONS_PREFIX.length);
    const table = tableNamed(schema, own);
    if (table || !(schema.find('table', own) ?? schema.find('view', own))) return table;
    const message = `${quoteName(own)} keeps no rows of its own, so it has no history; ask for that of the tables behind it`;
    throw new LitetapError('UNSUPPORTED', message);
  }

  #wholeSpan(): Promise<Span> {
    const [replica, end] = [this.#replica, this.#view];
    if (end.history.isRebuilt)
      throw new LitetapError('UNSUPPORTED', 'a point that Litestream 0.3 wrote has no history tables');
    if (end.history.restarts !== replica.restarts) throw restartedSince(end);
    this.#span ??= untilAborted(Span.of(replica, { ...this.#options, end }), this.#options.signal);
    return this.#span;
  }

  async #lineage(table: Table, span: Span): Promise<Lineage> {
    const from = span.points[span.start]?.maxTxid ?? 0n;
    if (!this.#past || from < this.#past.from) {
      const schemas = span.with({ until: undefined }).then(readSchemaHistory);
      this.#past = { from, schemas, lineages: new Map() };
    }
    const { schemas, lineages } = this.#past;
    const lineage = lineages.get(table) ?? (await Lineage.of(await schemas, table.name));
    if (!lineage) throw restartedSince(this.#view);
    lineages.set(table, lineage);
    return lineage;
  }
}
