import { type DiffOptions, diffSql } from '../../src/index.js';
import { quoteName } from '../../src/sqlite/quoting.js';
import type { Store } from '../../src/store/store.js';
import { all, recorder } from '../service/support.js';

type Query = (sql: string) => Promise<Record<string, unknown>[]>;

/** Tables that only store a full-text index, whose bytes depend on the order of writes. */
const SHADOW = /_(data|idx|docsize|config)$/;

/** All that a database holds, exactly: definitions, rowids, and each value with its type. */
export async function dump(query: Query): Promise<Record<string, unknown>> {
  const schema = await query(`select type, name, sql from sqlite_schema
    where name not like 'sqlite\\_%' escape '\\' order by type, name`);
  const contents: Record<string, unknown> = { schema, version: await query('pragma user_version') };
  for (const { type, name, sql } of schema as { type: string; name: string; sql: string }[]) {
    if (type !== 'table' || SHADOW.test(name)) continue;
    const columns = await query(`pragma table_xinfo(${quoteName(name)})`);
    const isVirtual = /^create virtual/i.test(sql);
    const values = columns
      .filter((column) => !(isVirtual && column.hidden))
      .map((column) => quoteName(String(column.name)))
      .concat(/without rowid/i.test(sql) ? [] : '_rowid_')
      .map(
        (value) =>
          `typeof(${value}) || ' ' || iif(typeof(${value}) = 'text', hex(${value}), quote(${value}))`,
      );
    const rows = await query(
      `select ${values.join(` || ', ' || `)} as row from ${quoteName(name)} order by 1`,
    );
    contents[`table ${name}`] = rows.map(({ row }) => row);
  }
  return contents;
}

export async function scriptOf(source: Store | string, options: DiffOptions): Promise<string> {
  return `${(await all(diffSql(source, { logger: recorder().logger, ...options }))).join('\n')}\n`;
}
