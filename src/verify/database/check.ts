// The whole check of a database: all that `integrity_check` does, in one pass that can run while the file fills.
import { mapConcurrently } from '../../base/async.js';
import type { CheckOptions, DatabaseFile, Findings } from './api.js';
import { FilePass } from './pass.js';
import { addDigest, type Digest, emptyDigest, sameDigest } from './rows/digest.js';
import type { SchemaPlan, TablePlan } from './rows/plan.js';
import type { RowRange } from './sql/computed.js';
import { checkFreeList } from './structure/page-use.js';

const TABLES_AT_ONCE = 64;

export function startCheck(file: DatabaseFile, options: CheckOptions): FilePass<Findings> {
  return new FilePass(file, options, async (pass, schema) => {
    if (schema) await checkAll(pass, schema);
    options.onProgress?.(file.pageCount, file.pageCount);
    return pass.found.sorted();
  });
}

/** Checks a file that is complete. */
export function checkDatabase(file: DatabaseFile, options: CheckOptions): Promise<Findings> {
  return startCheck(file, options).whole();
}

async function checkAll(pass: FilePass, schema: SchemaPlan): Promise<void> {
  checkLargestRoot(pass, schema);
  await Promise.all([
    // These cannot be split, so they start first.
    ...schema.virtualTables.map((table) => pass.run('virtualTable', table)),
    mapConcurrently(schema.tables, TABLES_AT_ONCE, (table) => checkTable(pass, table)),
    mapConcurrently(schema.otherTrees, TABLES_AT_ONCE, (tree) => pass.walk(tree)),
    checkFreeList(pass.pageUse(), pass),
  ]);
  if (!pass.hasBrokenTree) pass.pageUse().reportUnused();
}

function checkLargestRoot({ found, header: { largestRoot } }: FilePass, { objects }: SchemaPlan): void {
  const largest = objects.reduce((most, { root }) => Math.max(most, root), 1);
  if (largestRoot !== 0 && largestRoot !== largest)
    found.fault(`the largest root page is ${largest}, and the header states ${largestRoot}`);
}

async function checkTable(pass: FilePass, table: TablePlan): Promise<void> {
  const { indexes } = table;
  const needsSql = table.constraints.length > 0 || indexes.some((index) => index.needsSql);
  /** By SQL. Undefined where that is not needed, or failed. */
  const expected = indexes.map((index) => (index.needsSql ? emptyDigest() : undefined));
  const compute = async (range: RowRange) => {
    for (const [i, part] of (await pass.run('compute', table, range)).entries()) {
      const total = expected[i];
      if (part && total) addDigest(total, part);
      else expected[i] = undefined;
    }
  };
  const walkRows = async () => {
    const summary = await pass.walk(table.tree, needsSql ? compute : undefined);
    if (needsSql && summary.isSound && !table.tree.isTable) await compute([]);
    return summary;
  };
  const [rows, trees] = await Promise.all([
    walkRows(),
    Promise.all(indexes.map(({ tree }) => pass.walk(tree))),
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
      if (isSound && differs && !pass.found.isFull)
        await pass.run('explain', { table, index, actual, hasRightRows });
    }),
  );
}
