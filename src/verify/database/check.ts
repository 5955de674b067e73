// The whole check of a database: all that `integrity_check` does, in one pass that can run while the file fills.
import { ignore, mapConcurrently } from '../../base/async.js';
import type { Header } from '../../sqlite/header.js';
import type { CheckOptions, DatabaseFile, Findings } from './api.js';
import { addDigest, type Digest, emptyDigest, sameDigest } from './rows/digest.js';
import type { SchemaPlan, TablePlan } from './rows/plan.js';
import { Session } from './session.js';
import type { RowRange } from './sql/computed.js';
import { checkFreeList } from './structure/page-use.js';
import type { SqlContext } from './threads/jobs.js';

const TABLES_AT_ONCE = 64;

/** Starts at once, and checks pages as they arrive. It must be closed. */
export class DatabaseCheck {
  readonly #session: Session;
  readonly #findings: Promise<Findings>;

  constructor(file: DatabaseFile, options: CheckOptions = {}) {
    const session = new Session(file, options);
    this.#session = session;
    this.#findings = session.untilClosed(checkAll(session)).then(() => {
      options.onProgress?.(file.pageCount, file.pageCount);
      return session.found.sorted();
    });
    this.#findings.catch(ignore);
  }

  /** These pages are in the file, and will not change. */
  arrived(pages: ArrayLike<number>): void {
    this.#session.deliver(pages);
  }

  /** The file is complete. */
  finish(): Promise<Findings> {
    this.#session.deliver();
    return this.#findings;
  }

  /** Stops what is under way. Once it has settled, the file is no longer read. */
  close(): Promise<void> {
    return this.#session.close();
  }
}

/** Checks a file that is complete. */
export async function checkDatabase(file: DatabaseFile, options?: CheckOptions): Promise<Findings> {
  const check = new DatabaseCheck(file, options);
  try {
    return await check.finish();
  } finally {
    await check.close();
  }
}

async function checkAll(session: Session): Promise<void> {
  const opened = await session.open();
  if (!opened) return;
  const { header, schema } = opened;
  const context = { header, missingCollations: schema.missingCollations };
  checkLargestRoot(session, header, schema);
  await Promise.all([
    // These cannot be split, so they start first.
    ...schema.fullTextTables.map((name) => session.run('fullText', context, name)),
    mapConcurrently(schema.tables, TABLES_AT_ONCE, (table) => checkTable(session, context, table)),
    mapConcurrently(schema.otherTrees, TABLES_AT_ONCE, (tree) => session.walk(header, tree)),
    checkFreeList(session.pageUse(header), session.source),
  ]);
  if (!session.hasBrokenTree) session.pageUse(header).reportUnused();
}

function checkLargestRoot({ found }: Session, { largestRoot }: Header, { entries }: SchemaPlan): void {
  const largest = entries.reduce((most, { root }) => Math.max(most, root), 1);
  if (largestRoot !== 0 && largestRoot !== largest)
    found.fault(`the largest root page is ${largest}, and the header states ${largestRoot}`);
}

async function checkTable(session: Session, context: SqlContext, table: TablePlan): Promise<void> {
  const { header } = context;
  const { indexes } = table;
  const needsSql = table.constraints.length > 0 || indexes.some((index) => index.needsSql);
  /** By SQL. Undefined where that is not needed, or failed. */
  const expected = indexes.map((index) => (index.needsSql ? emptyDigest() : undefined));
  const compute = async (range: RowRange) => {
    for (const [i, part] of (await session.run('compute', context, table, range)).entries()) {
      const total = expected[i];
      if (part && total) addDigest(total, part);
      else expected[i] = undefined;
    }
  };
  const walkRows = async () => {
    const summary = await session.walk(header, table.tree, needsSql ? compute : undefined);
    if (needsSql && summary.isSound && !table.tree.isTable) await compute([]);
    return summary;
  };
  const [rows, trees] = await Promise.all([
    walkRows(),
    Promise.all(indexes.map(({ tree }) => session.walk(header, tree))),
  ]);
  if (!rows.isSound) return;

  await Promise.all(
    indexes.map(async (index, i) => {
      const { isSound, digests } = trees[i] as (typeof trees)[number];
      const [stored, actual] = [digests[0], digests.at(-1)] as [Digest, Digest];
      const { tableDigest } = index;
      const hasRightRows =
        tableDigest === undefined ? undefined : sameDigest(stored, rows.digests[tableDigest] as Digest);
      const differs = hasRightRows === false || !sameDigest(actual, expected[i] ?? actual);
      if (isSound && differs && !session.found.isFull)
        await session.run('explain', context, { table, index, actual, hasRightRows });
    }),
  );
}
