// A database that native SQLite writes, with a replica of it, and the two shells that apply scripts to it.
import { spawnSync } from 'node:child_process';
import { copyFileSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect } from 'vitest';
import { openReplica } from '../../../src/platform/node/open-replica.js';
import { diffSql } from '../../../src/service/diff/diff.js';
import { quoteName } from '../../../src/sqlite/quoting.js';
import { scratchFolder } from '../../cli/support.js';
import { all, recorder, txid } from '../../service/support.js';
import { ReplicaBuilder } from '../../support/replica-builder.js';

const OLD = 'sqlite3';
/** It starts in defensive mode. */
const CURRENT = fileURLToPath(new URL('../../../.tools/bin/sqlite3-current', import.meta.url));
export const SHELLS = [OLD, CURRENT];
const PAGE_SIZE = 1024;

export function shell(program: string, path: string, input: string, ...flags: string[]) {
  const { status, stdout, stderr, error } = spawnSync(program, ['-batch', ...flags, path], {
    input: `pragma synchronous = off;\n${input}`,
    encoding: 'utf8',
    maxBuffer: 2 ** 28,
  });
  if (error && !stderr) throw error;
  return { isOk: status === 0 && stderr === '', stdout, stderr };
}

/** Each row as a line. */
export function lines(path: string, sql: string, program = CURRENT): string[] {
  const { isOk, stdout, stderr } = shell(program, path, `pragma trusted_schema = on; ${sql};\n`, '-bail');
  if (!isOk) throw new Error(`${stderr}in: ${sql}`);
  return stdout.split('\n').slice(0, -1);
}

export const exactly = (value: string) =>
  `typeof(${value}) || ' ' || CASE typeof(${value}) WHEN 'text' THEN hex(${value}) WHEN 'real' THEN hex(ieee754_to_blob(${value})) ELSE quote(${value}) END`;

/** All that it holds: definitions, counters, rowids, values with their types, and each full-text index's tokens. */
export function contents(path: string): string[] {
  const tables = lines(
    path,
    `select json_array(l.name, l.type, l.wr, m.sql, (select json_group_array(name) from pragma_table_xinfo(l.name) where hidden <> 1))
    from pragma_table_list l join sqlite_schema m using (name) where l.schema = 'main' and l.type <> 'view' and m.type = 'table' order by 1`,
  ).map((line) => JSON.parse(line) as [string, string, number, string, string[]]);
  const queries = tables.flatMap(([name, type, withoutRowid, sql, columns], i) => {
    // How these lay their data out depends on the order of writes.
    if (type === 'shadow' && /_(data|idx|node|parent|rowid|segments|segdir|stat|config)$/.test(name))
      return [];
    const label = `'${name.replaceAll("'", "''")}'`;
    const values = [
      ...columns.map(quoteName),
      ...(withoutRowid || name === 'sqlite_sequence' ? [] : ['_rowid_']),
    ].map(exactly);
    const rows = /content\s*=/.test(sql)
      ? []
      : [`select ${label}, ${values.join(', ')} from ${quoteName(name)};`];
    if (/using fts5/i.test(sql))
      rows.push(
        `create virtual table temp.v${i} using fts5vocab (main, ${label}, instance); select ${label}, * from v${i};`,
      );
    if (/using fts[34]/i.test(sql))
      rows.push(
        `create virtual table temp.v${i} using fts4aux (main, ${label}); select ${label}, * from v${i};`,
      );
    return rows;
  });
  // A rename changes the quotes in the definition of a shadow table.
  const schema = `select type, name, hex(iif(name in (select name from pragma_table_list where type = 'shadow'), replace(sql, '"', char(39)), sql))
    from sqlite_schema where name not like 'sqlite%'; pragma user_version; pragma integrity_check`;
  const found = lines(path, `${queries.join('\n')}\n${schema}`);
  // An FTS4 index of only some rows, or with no content, does not pass even when it is sound.
  expect(found.at(-1)).toMatch(/^ok$|FTS4/);
  return found.sort();
}

export class NativePrimary {
  readonly replica = new ReplicaBuilder({ pageSize: PAGE_SIZE });
  #image = Buffer.alloc(0);
  #copies = 0;

  private constructor(readonly folder: string) {}

  /** With a TXID for each of `transactions`. */
  static async of(transactions: readonly string[], writer = OLD): Promise<NativePrimary> {
    const primary = new NativePrimary(await scratchFolder());
    for (const sql of transactions) primary.#commit(sql, writer);
    return primary;
  }

  /** The database file at a TXID, which must not be written to. */
  pathAt(number: number): string {
    return join(this.folder, `txid-${number}`);
  }

  copyAt(number: number): string {
    const path = join(this.folder, `copy-${++this.#copies}`);
    copyFileSync(this.pathAt(number), path);
    return path;
  }

  /** A script for each pair of TXIDs, from the first to the second. */
  async scripts(
    ...jobs: (readonly [from: number, to: number, options?: { force?: boolean; tables?: string[] }])[]
  ): Promise<string[]> {
    const db = await openReplica(this.replica.store, { workers: 1, logger: recorder().logger });
    try {
      const scripts = [];
      for (const [from, to, options] of jobs)
        scripts.push(
          `${(await all(diffSql(db, { from: txid(from), to: txid(to), ...options }))).join('\n')}\n`,
        );
      return scripts;
    } finally {
      await db.close();
    }
  }

  #commit(sql: string, writer: string): void {
    const path = join(this.folder, 'primary');
    // The shell would drop the CR of a CRLF.
    const input = `pragma page_size = ${PAGE_SIZE}; pragma trusted_schema = on; ${sql.replaceAll('\r\n', '\r\r\n')};\n`;
    const { isOk, stderr } = shell(writer, path, input, '-bail');
    if (!isOk) throw new Error(`${stderr}in: ${sql}`);
    const image = readFileSync(path);
    const pages = new Map<number, Uint8Array>();
    for (let at = 0; at < image.length; at += PAGE_SIZE) {
      const page = image.subarray(at, at + PAGE_SIZE);
      if (!page.equals(this.#image.subarray(at, at + PAGE_SIZE))) pages.set(at / PAGE_SIZE + 1, page);
    }
    this.#image = image;
    copyFileSync(path, this.pathAt(this.replica.commitPages({ commit: image.length / PAGE_SIZE, pages })));
  }
}
