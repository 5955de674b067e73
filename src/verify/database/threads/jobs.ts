// What a worker can be asked to do with one database.

import type { Header } from '../../../sqlite/header.js';
import type { DatabaseFile } from '../api.js';
import { FindingList } from '../findings.js';
import type { SchemaPlan, TablePlan, TreePlan } from '../rows/plan.js';
import { RecordCheck, RowDigest } from '../rows/record-check.js';
import { checkConstraints, expectedDigest, type RowRange } from '../sql/computed.js';
import type { LocalSqlite } from '../sql/connection.js';
import { Evaluator } from '../sql/evaluator.js';
import { checkFullText } from '../sql/full-text.js';
import { explainMismatch, type Mismatch } from '../sql/mismatch.js';
import { planSchema } from '../sql/schema.js';
import { LeafWalker, type RecordVisitor } from '../structure/leaves.js';
import { pageReader, type ReadPage } from '../structure/page-reader.js';
import type { PageStates } from '../structure/page-states.js';
import { PageUse } from '../structure/page-use.js';
import { type Run, runsOf } from '../structure/tree.js';
import type { Setup } from './setup.js';

const RUN_LENGTH = 1024;

/** What a job that runs SQL must know beforehand. */
export interface SqlContext extends Pick<SchemaPlan, 'missingCollations'> {
  readonly header: Header;
}

/** Each job takes a list for its findings, and then what the caller sent. */
export class Jobs {
  readonly #states: PageStates;
  readonly #setup: Setup;
  readonly #sqlite: () => Promise<LocalSqlite>;
  readonly #newReader: () => ReadPage;
  readonly #readMap: ReadPage;
  readonly #walker: LeafWalker;
  #evaluator: Evaluator | undefined;

  constructor(file: DatabaseFile, states: PageStates, setup: Setup, sqlite: () => Promise<LocalSqlite>) {
    this.#states = states;
    this.#setup = setup;
    this.#sqlite = sqlite;
    this.#newReader = () => pageReader(file, states);
    this.#readMap = this.#newReader();
    this.#walker = new LeafWalker(this.#newReader);
  }

  /** The schema's pages must have arrived. */
  async plan(found: FindingList, header: Header) {
    const read = this.#newReader();
    // SQLite also looks at the statistics, which tend to come last, and does without them if they are unreadable.
    const readIfThere = (page: number) =>
      this.#states.hasArrived(page) ? read(page) : new Uint8Array(header.pageSize);
    return planSchema(await this.#sqlite(), readIfThere, header, this.#setup, found);
  }

  walk(found: FindingList, header: Header, tree: TreePlan, run: Run) {
    const visitor = tree.digestsRows
      ? new RowDigest()
      : new RecordCheck(tree, header.encoding, this.#setup.collations, found);
    const use = new PageUse(header, found, this.#states, this.#readMap);
    return { ...this.#walker.walk(tree.label, run, use, visitor), digests: visitor.digests };
  }

  /** Checks the constraints, and gives the digest that each index should have, where that takes SQL. */
  async compute(found: FindingList, context: SqlContext, table: TablePlan, range: RowRange) {
    const evaluator = await this.#evaluatorFor(context);
    checkConstraints(evaluator, table, range, found);
    return table.indexes.map((index) =>
      index.needsSql ? expectedDigest(evaluator, { table, index, range }, found) : undefined,
    );
  }

  async explain(found: FindingList, context: SqlContext, mismatch: Mismatch) {
    const { tree } = mismatch.index;
    const read = this.#newReader();
    const source = { read: async (page: number) => read(page).slice(), arrival: () => undefined };
    const use = new PageUse(context.header, new FindingList());
    const walkIndex = async (visitor: RecordVisitor) => {
      for await (const run of runsOf(tree, use, source, RUN_LENGTH))
        this.#walker.walk(tree.label, run, use, visitor);
    };
    await explainMismatch(await this.#evaluatorFor(context), mismatch, walkIndex, found);
  }

  async fullText(found: FindingList, context: SqlContext, name: string) {
    checkFullText(await this.#evaluatorFor(context), name, found);
  }

  close(): void {
    this.#evaluator?.close();
  }

  async #evaluatorFor(context: SqlContext): Promise<Evaluator> {
    this.#evaluator ??= new Evaluator(await this.#sqlite(), this.#newReader(), {
      ...context,
      setup: this.#setup,
    });
    return this.#evaluator;
  }
}
