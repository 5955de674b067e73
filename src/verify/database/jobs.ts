// What a worker can be asked to do with one database.
import { receiveSetup, type SentSetup } from '../../engine/job-setup.js';
import type { OpenJobs } from '../../engine/jobs.js';
import type { Header } from '../../sqlite/header.js';
import type { SchemaObject } from '../../sqlite/schema/model.js';
import type { DatabaseFile } from './api.js';
import { FindingList } from './findings.js';
import type { TablePlan, TreePlan } from './rows/plan.js';
import { RecordCheck, RowDigest } from './rows/record-check.js';
import { checkConstraints, expectedDigest, type RowRange } from './sql/computed.js';
import { Evaluator } from './sql/evaluator.js';
import { explainMismatch, type Mismatch } from './sql/mismatch.js';
import { planSchema } from './sql/schema.js';
import { checkVirtualTable } from './sql/virtual-tables.js';
import { LeafWalker, type RecordVisitor } from './structure/leaves.js';
import { pageReader, type ReadPage } from './structure/page-reader.js';
import { PageStates } from './structure/page-states.js';
import { PageUse } from './structure/page-use.js';
import { type Run, runsOf } from './structure/tree.js';

const RUN_LENGTH = 1024;

export interface Opening {
  readonly file: DatabaseFile;
  readonly header: Header;
  readonly states: SharedArrayBuffer;
  readonly setup: SentSetup;
}

export type JobName = keyof Jobs;
export type JobArguments<Name extends JobName> =
  Parameters<Jobs[Name]> extends [unknown, ...infer Rest] ? Rest : never;

const open: OpenJobs = async (opening, context) => {
  const { file, header, setup, states: buffer } = opening as Opening;
  const states = new PageStates(buffer);
  const newReader = () => pageReader(file, states);
  const evaluator = new Evaluator(context, header, await receiveSetup(setup, context), newReader());
  const jobs = new Jobs(states, newReader, evaluator);
  return {
    async run(job) {
      const [name, ...args] = job as [JobName, ...unknown[]];
      const found = new FindingList();
      const value: unknown = await Reflect.apply(jobs[name], jobs, [found, ...args]);
      return { value, findings: { faults: found.faults, unchecked: found.unchecked } };
    },
    close: () => evaluator.close(),
  };
};
export default open;

/** Each job takes a list for its findings, and then what the caller sent. */
export class Jobs {
  readonly #states: PageStates;
  readonly #newReader: () => ReadPage;
  readonly #readMap: ReadPage;
  readonly #walker: LeafWalker;
  readonly #evaluator: Evaluator;

  constructor(states: PageStates, newReader: () => ReadPage, evaluator: Evaluator) {
    this.#states = states;
    this.#newReader = newReader;
    this.#readMap = newReader();
    this.#walker = new LeafWalker(newReader);
    this.#evaluator = evaluator;
  }

  /** The schema's pages must have arrived. */
  plan(found: FindingList) {
    const [read, empty] = [this.#newReader(), new Uint8Array(this.#evaluator.header.pageSize)];
    // SQLite also looks at the statistics, which tend to come last, and does without them if they are unreadable.
    return planSchema(this.#evaluator, (page) => (this.#states.hasArrived(page) ? read(page) : empty), found);
  }

  walk(found: FindingList, tree: TreePlan, run: Run) {
    const { header, supplied } = this.#evaluator;
    const visitor = tree.digestsRows
      ? new RowDigest()
      : new RecordCheck(tree, header.encoding, supplied.collations, found);
    const use = new PageUse(header, found, this.#states, this.#readMap);
    return { ...this.#walker.walk(tree.label, run, use, visitor), digests: visitor.digests };
  }

  /** Checks the constraints, and gives the digest that each index should have, where that takes SQL. */
  compute(found: FindingList, table: TablePlan, range: RowRange) {
    checkConstraints(this.#evaluator, table, range, found);
    return table.indexes.map((index) =>
      index.needsSql ? expectedDigest(this.#evaluator, { table, index, range }, found) : undefined,
    );
  }

  explain(found: FindingList, mismatch: Mismatch) {
    const { tree } = mismatch.index;
    const read = this.#newReader();
    const source = { read: async (page: number) => read(page).slice(), arrival: () => undefined };
    const use = new PageUse(this.#evaluator.header, new FindingList());
    const walkIndex = async (visitor: RecordVisitor) => {
      for await (const run of runsOf(tree, use, source, RUN_LENGTH))
        this.#walker.walk(tree.label, run, use, visitor);
    };
    return explainMismatch(this.#evaluator, mismatch, walkIndex, found);
  }

  virtualTable(found: FindingList, table: SchemaObject) {
    checkVirtualTable(this.#evaluator, table, found);
  }
}
