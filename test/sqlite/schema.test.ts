// The model of a schema, against what SQLite's pragmas say of the same definitions.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import * as SQLite from 'wa-sqlite';
import { Text } from '../../src/sqlite/record.js';
import { Schema } from '../../src/sqlite/schema/schema.js';
import { loadBuild } from '../support/own-sqlite.js';

const sqlite3 = SQLite.Factory(await loadBuild('wa-sqlite'));
const FORMAT = { encoding: 'utf-8', schemaFormat: 4 };

/** Statements that SQLite refuses are left out. */
async function withSchema(statements, check) {
  const db = await sqlite3.open_v2(':memory:');
  const all = async (sql) => {
    const rows = [];
    await sqlite3.exec(db, sql, (row, names) =>
      rows.push(Object.fromEntries(names.map((n, i) => [n, row[i]]))),
    );
    return rows;
  };
  try {
    for (const sql of statements) await all(sql).catch(() => {});
    const rows = await all(
      "select type, name, tbl_name as parent, rootpage as root, coalesce(sql, '') as sql from sqlite_schema",
    );
    const schema = new Schema(rows, FORMAT);
    return await check({ schema, table: schema.table(schema.find('table', 't')), all, rows });
  } finally {
    await sqlite3.close(db);
  }
}

/** Before GENERATED ALWAYS, SQLite takes a comment for part of the type. */
const bare = (type) => type.replace(/ *\/\*.*/, '').toLowerCase();
const pick = fc.constantFrom;
const joined = (arbitrary, separator, minLength, maxLength) =>
  fc.array(arbitrary, { minLength, maxLength }).map((parts) => parts.join(separator));
const phrase = (...parts) => fc.tuple(...parts).map((words) => words.join(' '));

const TYPES = pick(
  '',
  'integer',
  'INTEGER',
  'int',
  '"integer"',
  'varchar(10, 2)',
  'double precision',
  'text',
  'any',
);
const CONSTRAINT = pick(
  ...[
    'primary key',
    'primary key desc',
    'primary key on conflict ignore autoincrement',
    'unique',
    'not null',
    'null',
  ],
  ...[
    'collate nocase',
    "collate 'RTRIM'",
    'default -1',
    'default (1 + 2)',
    'default null',
    "default 'unique'",
  ],
  ...['constraint c check (1 not null)', 'as (1)', 'generated always as (2) stored', '/* primary key, */'],
  ...['references p', 'references "p" (x) on delete set null on update set default not deferrable'],
);
const ORDER = phrase(pick('', '', 'collate nocase', 'collate binary'), pick('', 'asc', 'desc'));
const COLUMN_TERM = phrase(pick('a', 'A', '"b"', "'key'", '(a)'), ORDER);
const TERM = fc.oneof(
  COLUMN_TERM,
  phrase(
    pick('a || b', '+a', 'lower(b)', '(b collate rtrim)', 'not (a)', 'case a when 1 then b end', '"z" + 1'),
    ORDER,
  ),
);
const TABLE_CONSTRAINT = fc.oneof(
  phrase(pick('primary key (', 'constraint k unique ('), joined(COLUMN_TERM, ',', 1, 3), pick(')')),
  pick('foreign key (a, b) references p (x, y) on update cascade on delete no action', 'check (a > 0)'),
);
const TABLE = fc
  .tuple(
    fc.tuple(...['a', '[b]', 'key'].map((name) => phrase(pick(name), TYPES, joined(CONSTRAINT, ' ', 0, 2)))),
    joined(TABLE_CONSTRAINT, ' ', 0, 3),
    pick('', '', 'without rowid', 'without rowid', 'strict'),
  )
  .map(([columns, more, options]) => `create table t (${[...columns, more].filter(Boolean)}) ${options}`);
const INDEX = phrase(
  pick('create index i on t (', 'create unique index i on T ('),
  joined(TERM, ',', 1, 3),
  pick(')', ') where a in (1, 2)'),
);

test('columns, keys, indexes and foreign keys are as SQLite has them', async () => {
  let tables = 0;
  const agrees = async ({ table, all, rows }) => {
    if (!table) return;
    tables++;
    const columns = await all('pragma table_xinfo(t)');
    const indexes = await all('pragma index_list(t)');
    const alias = indexes.some(({ origin }) => origin === 'pk') ? undefined : columns.find(({ pk }) => pk);
    expect(
      table.allColumns.map((c) => [c.name, bare(c.type), c.isNullable, c.field === -1, c.field === 'rowid']),
    ).toEqual(
      columns.map((c) => [c.name, bare(c.type), !c.notnull && c !== alias, c.hidden === 2, c === alias]),
    );
    expect(table.columns.map(({ name }) => name)).toEqual(
      columns.filter((c) => !c.hidden).map(({ name }) => name),
    );
    expect(table.isAutoincrement).toBe(rows.some(({ name }) => name === 'sqlite_sequence'));
    expect(table.indexes).toHaveLength(indexes.length);
    for (const { name, unique, origin, partial } of indexes) {
      const index = table.indexes.find((known) => known.name === name);
      const fields = await all(`pragma index_xinfo(${name})`);
      const holdsRows = table.withoutRowid && origin === 'pk';
      expect(index).toMatchObject({ isUnique: !!unique, isPrimaryKey: origin === 'pk' });
      expect(index.root).toBe(rows.find((row) => row.name === (holdsRows ? 't' : name)).root);
      expect(index.where !== undefined).toBe(!!partial);
      expect(
        [...index.key, ...index.suffix].map((p) => [p.column?.name ?? null, p.collation, p.isDescending]),
      ).toEqual(
        fields
          .filter((f) => f.key || (!holdsRows && f.cid >= 0))
          .map((f) => [f.name, f.coll.toLowerCase(), !!f.desc]),
      );
      if (!holdsRows) continue;
      expect(table.fields).toBe(fields.length);
      for (const column of table.allColumns)
        expect(column.field).toBe(fields.findIndex((f) => f.name === column.name));
    }
    const links = table.foreignKeys
      .toReversed()
      .flatMap((key) => key.columns.map((from, i) => [from, key.parent, key.parentColumns[i] ?? null]));
    expect(links).toEqual((await all('pragma foreign_key_list(t)')).map((k) => [k.from, k.table, k.to]));
  };
  await fc.assert(
    fc.asyncProperty(TABLE, INDEX, (...statements) => withSchema(statements, agrees)),
    { seed: 1, numRuns: Number(process.env.RUNS ?? 1500) },
  );
  expect(tables).toBeGreaterThan(400);
});

const DEFAULTS = `1 -1 +7 007 1.0 1.50 -0.0 1e2 1e400 0x10 -0x10 1_000 9223372036854775807 9223372036854775808
  -9223372036854775808 '5' '5.0' '1e3' '0x1' 'it''s' '' -'3x' x'' x'31' -x'31' null true FALSE word "quoted" ((2))
  (-(-2.5)) (-(-5)) (cast(1.9/**/as/**/int)) (cast('12ab'as/**/real)) (cast(5/**/as/**/blob))
  (cast(x'3132'as/**/text)) (cast('3.0x'as/**/numeric)) (cast(1e30/**/as/**/integer)) (1+1) current_date (abs(-1))`;

test.for(['', 'text', 'integer', 'real', 'numeric'])(
  'a short record has the defaults of %s columns',
  async (type) => {
    const defaults = DEFAULTS.split(/\s+/);
    const columns = defaults.map((sql, i) => `c${i} ${type} default ${sql}`);
    const statements = [
      'create table t (id); insert into t values (1); pragma writable_schema = on',
      `update sqlite_schema set sql = 'create table t (id, ${columns.join().replaceAll("'", "''")})'`,
      'pragma writable_schema = reset',
    ];
    await withSchema(statements, async ({ table, all }) => {
      for (const [i, sql] of defaults.entries()) {
        const [{ value, kind }] = await all(`select c${i} as value, typeof(c${i}) as kind from t`);
        const ours = table.columns[i + 1].default;
        const expected =
          kind === 'integer'
            ? BigInt(value)
            : kind === 'text'
              ? new Text(new TextEncoder().encode(value))
              : value;
        expect.soft(ours, sql).toEqual(kind === 'blob' ? Uint8Array.from(value) : expected);
      }
    });
  },
);

test('a trigger says what it writes', async () => {
  const statements = [
    'create table t (a, begin); create table log (id primary key); create view v as select 1',
    `create trigger after after update of a, "begin" on T when new.begin begin
       insert or replace into log values (1); select 1; delete from "t"; update or ignore [log] set id = 2; end`,
    'create trigger plain insert on t begin insert into log values (1) on conflict do update set id = 3; end',
    'create trigger other instead of delete on v begin replace into log values (1); end',
  ];
  await withSchema(statements, ({ schema }) => {
    const told = [...schema.triggersOn('t'), ...schema.triggersOn('v')].map(
      ({ event, writes }) => `${event}: ${writes.map((w) => `${w.action} ${w.table}`)}`,
    );
    expect(told).toEqual([
      'update: insert log,delete log,delete t,update log',
      'insert: insert log,update log',
      'delete: insert log,delete log',
    ]);
  });
});

test('a definition that is no table is refused', () => {
  const row = { type: 'table', name: 't', parent: 't', root: 2, sql: 'create table t (a, ' };
  expect(() => new Schema([row], FORMAT)).toThrow(expect.objectContaining({ code: 'DATABASE_CORRUPT' }));
});
