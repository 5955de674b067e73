// The columns that were renamed or dropped between two points. Neither changes a row, so no count of rows shows them.
import type { Differences } from '../../history/compare/comparison.js';
import { isRedefined } from '../../history/compare/pairing.js';
import type { Backup } from '../../platform/node/backup.js';
import { quoteName } from '../../sqlite/quoting.js';
import type { ColumnChanges } from './replies.js';

export async function columnChanges(backup: Backup, differences: Differences): Promise<ColumnChanges[]> {
  const changes: ColumnChanges[] = [];
  for (const pair of differences.objects.filter(isRedefined)) {
    const { old, new: next, mapping } = await differences.table(pair);
    if (!old || !next || !mapping) continue;
    const oldName = (position = -1) => old.table.columns[position]?.name;
    const renamed = next.table.columns.flatMap(({ name }, position) => {
      const was = oldName(mapping.sources[position]) ?? name;
      return was === name ? [] : { old: was, name };
    });
    const names = mapping.dropped.flatMap((position) => oldName(position) ?? []);
    const sql = `select ${names.map((name) => `count(${quoteName(name)})`)} from main.${quoteName(old.table.name)}`;
    const options = { ...backup.statementOptions, rowMode: 'array' } as const;
    const [counts = []] =
      names.length > 0 ? await backup.sql(old.snapshot.view).all<number[]>(sql, [], options) : [];
    const dropped = names.map((name, index) => ({ name, values: Number(counts[index]) }));
    if (renamed.length + dropped.length > 0) changes.push({ table: next.table.name, renamed, dropped });
  }
  return changes;
}
