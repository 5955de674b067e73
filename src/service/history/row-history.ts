import { LitetapError } from '../../base/errors.js';
import { positionOf } from '../../base/point.js';
import { type OtherNames, RowFilter } from '../../client/history/row-filter.js';
import { rowChange } from '../../history/changes.js';
import { mergedField } from '../../history/merged.js';
import type { Span } from '../../history/span.js';
import { Lineage, readSchemaHistory } from '../../history/table/lineage.js';
import { constraintsOf, parseRows, type RowSelector } from '../../history/table/selector.js';
import { tableSteps } from '../../history/table/table-steps.js';
import { Backup, type BackupSource } from '../../platform/node/backup.js';
import { foldName, quoteName } from '../../sqlite/quoting.js';
import type { RowHistoryOptions, RowVersion } from './api.js';
import { spanOf, Tally } from './span-of.js';

type Versions = AsyncGenerator<RowVersion, void>;

export async function* rowHistory(
  source: BackupSource,
  rows: string | readonly string[],
  options: RowHistoryOptions,
): Versions {
  const selectors = parseRows(rows);
  yield* Backup.stream(source, options, async function* (backup) {
    backup.warmUp();
    const span = await spanOf(backup, options);
    // The names may be those of any time up to now.
    const schemas = await readSchemaHistory(await span.with({ until: undefined }));
    const [filter, tally] = [new RowFilter(backup, selectors), new Tally(backup, span)];
    const streams: Versions[] = [];
    for (const name of new Set(selectors.map(({ table }) => foldName(table)))) {
      const own = selectors.filter(({ table }) => foldName(table) === name);
      const lineage = await Lineage.of(schemas, name);
      if (!lineage)
        throw new LitetapError(
          'INVALID_ARGUMENT',
          `there is no table ${quoteName(own[0]?.table ?? name)} with rows of its own at any point`,
        );
      for (const selector of own)
        await filter.check(
          selector,
          { old: undefined, new: lineage.anchor, mapping: undefined },
          namesIn(lineage),
        );
      streams.push(versionsOf(span, lineage, own, filter, options, streams.length === 0 ? tally : undefined));
    }
    yield* byTxid(streams);
    tally.warn();
    for (const { text } of filter.unmatched)
      backup.log.notice(`no row met ${JSON.stringify(text)} in that span of time`);
  });
}

async function* versionsOf(
  span: Span,
  lineage: Lineage,
  selectors: RowSelector[],
  filter: RowFilter,
  { integers }: RowHistoryOptions,
  tally: Tally | undefined,
): Versions {
  const wanted = selectors.map(constraintsOf);
  for await (const step of tableSteps(span, lineage, { wanted, onStep: (each) => tally?.add(each) })) {
    const { diff, before } = step;
    for await (const [row, isChosen] of filter.mark(diff, diff.rows(), selectors, namesIn(lineage))) {
      if (!isChosen) continue;
      const change = rowChange(diff, row, integers === 'bigint');
      yield {
        ...positionOf(step),
        before: before ? positionOf(before) : null,
        ...(before && mergedField(step)),
        ...change,
        type: before ? change.type : 'present',
      };
    }
  }
}

/** Every name that a column has ever had. */
function namesIn(lineage: Lineage): OtherNames {
  return ({ snapshot }) =>
    lineage.names.map((name) => {
      const position = lineage.positionAt(snapshot.view.txid, name);
      return [name, position >= 0 ? { position } : { value: lineage.defaultOf(name) }];
    });
}

/** Several tables' versions, in the order of their TXIDs. */
async function* byTxid(streams: readonly Versions[]): Versions {
  try {
    const heads = await Promise.all(
      streams.map(async (stream) => ({ stream, next: (await stream.next()).value })),
    );
    for (;;) {
      let first: (typeof heads)[number] | undefined;
      for (const head of heads)
        if (head.next && !(first?.next && first.next.txid <= head.next.txid)) first = head;
      if (!first?.next) return;
      yield first.next;
      first.next = (await first.stream.next()).value;
    }
  } finally {
    for (const stream of streams) void stream.return();
  }
}
