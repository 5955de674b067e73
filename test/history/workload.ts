// Random lives of a database that has one of everything that a diff could get wrong.
import fc from 'fast-check';
import { series } from '../service/support.js';
import { type BuilderOptions, ReplicaBuilder } from '../support/replica-builder.js';

const ODD = '"we""ird; -- ná me"';

/** Each has a key `k` and two more columns, `a` and `b`, until a change of schema takes one away. */
const TABLES: Record<string, string> = {
  plain: '(k integer primary key, a, b text)',
  keyless: '(k, a real, b blob)',
  texts: '(k text primary key, a integer, b)',
  uniques: '(k integer primary key autoincrement, a unique, b numeric)',
  clustered: '(a, k, b, primary key (k)) without rowid',
  compound: '(k text collate nocase, a not null, b, primary key (a desc, k)) without rowid',
  computed: '(k integer primary key, v as (typeof(a)), a, s as (length(b)) stored, b)',
  typed: '(k integer primary key, a any, b any) strict',
  parent: '(k integer primary key, a, b)',
  child: '(k integer primary key, a references parent on delete cascade on update cascade, b)',
  [ODD]: `(k, a, b, "rowid" default 'not the rowid', "select" default 1, "x'y" default x'00')`,
};

const SCHEMA = `
  ${Object.entries(TABLES)
    .map(([name, definition]) => `create table ${name} ${definition};`)
    .join('\n')}
  create table audit (what, k);
  create virtual table search using fts5 (k, a, b);
  create index plain_b on plain (b);
  create view totals as select count(*) as n from plain;
  create trigger on_insert after insert on plain begin insert into audit values ('insert', new.k); end;
  create trigger on_delete after delete on parent begin insert into audit values ('delete', old.k); end;
  ${Object.keys(TABLES)
    .map(
      (name) =>
        `${series(60)} insert into ${name} (k, a, b) select i, i, printf('%.*c', iif(i % 20, 30, 5000), 'x') from n;`,
    )
    .join('\n')}`;

const hex = (bytes: Uint8Array) => `x'${Buffer.from(bytes).toString('hex')}'`;
const small = fc.integer({ min: -2, max: 70 }).map(String);
const int64 = fc.bigInt({ min: -(2n ** 63n) + 1n, max: 2n ** 63n - 1n }).map(String);
const value = fc.oneof(
  small,
  int64,
  fc.constantFrom('null', "''", "x''", '1.0', '9e999', '-9223372036854775807 - 1', "'a'", "'A'", "'a '"),
  fc.double({ noNaN: true, noDefaultInfinity: true }).map((real) => real.toExponential()),
  fc.integer().map((cents) => `${cents} / 100.0`),
  fc.string({ unit: 'binary', maxLength: 12 }).map((text) => `cast(${hex(Buffer.from(text))} as text)`),
  fc.constantFrom("'it''s; -- \"quoted\"'", "'two' || char(13, 10) || '.quit'", "cast(x'ff00fe' as text)"),
  fc.uint8Array({ maxLength: 12 }).map(hex),
  // These overflow, and the last keeps its size and its start, so that SQLite overwrites it in place.
  fc.integer({ min: 400, max: 9000 }).map((size) => `zeroblob(${size})`),
  small.map((tail) => `printf('%.*c%3d', 4997, 'x', ${tail})`),
);
const table = fc.constantFrom(...Object.keys(TABLES), 'search');
const column = fc.constantFrom('a', 'b');
const where = fc.oneof(
  small.map((k) => `cast(k as integer) = ${k}`),
  fc.integer({ min: 1, max: 20 }).map((every) => `k % ${every} = 0`),
);

function statement<Parts extends unknown[]>(
  parts: { [K in keyof Parts]: fc.Arbitrary<Parts[K]> },
  write: (...parts: Parts) => string,
): fc.Arbitrary<string> {
  return fc.tuple<Parts>(...parts).map((values) => write(...values));
}

const rowChange = fc.oneof(
  statement(
    [table, fc.oneof(small, int64, value), value, value],
    (t, k, a, b) => `insert or replace into ${t} (k, a, b) values (${k}, ${a}, ${b})`,
  ),
  statement(
    [table, column, value, where],
    (t, c, v, w) => `update or ignore ${t} set ${c} = ${v} where ${w}`,
  ),
  statement(
    [table, small],
    (t, tail) => `update ${t} set b = printf('%.*c%3d', 4997, 'x', ${tail}) where length(b) = 5000`,
  ),
  statement([table, small, where], (t, by, w) => `update or ignore ${t} set k = k + ${by} where ${w}`),
  statement([table, where], (t, w) => `delete from ${t} where ${w}`),
  // Two rows trade a value that must be unique.
  statement([fc.constantFrom('uniques set a', 'texts set k'), small, small], (target, x, y) => {
    const set = (to: string, from: string) => `update ${target} = ${to} where ${target.at(-1)} = ${from}`;
    return [set('-99', x), set(x, y), set(y, '-99')].join('; ');
  }),
);

const schemaChange = fc.oneof(
  statement(
    [table, fc.constantFrom('', 'default 7', "text default 'x'", 'real not null default 2')],
    (t, rest) => `alter table ${t} add column c ${rest}`,
  ),
  statement([table, column], (t, c) => `alter table ${t} drop column ${c}`),
  statement([table, column], (t, c) => `alter table ${t} rename column ${c} to "new ${c}"`),
  statement([table], (t) => `alter table ${t} rename to renamed`),
  statement([table], (t) => `drop table ${t}`),
  statement(
    [table, fc.constantFrom(...Object.values(TABLES))],
    (t, definition) =>
      `create table rebuilt ${definition}; insert or ignore into rebuilt (k, a, b) select k, a, b from ${t};
     drop table ${t}; alter table rebuilt rename to ${t}`,
  ),
  statement(
    [table, column, fc.constantFrom('', 'unique')],
    (t, c, kind) => `create ${kind} index added on ${t} (${c})`,
  ),
  statement(
    [table],
    (t) => `create trigger frozen before delete on ${t} begin select raise(abort, 'no'); end`,
  ),
  fc.constantFrom(
    'drop index plain_b',
    'drop view totals',
    'drop trigger on_insert',
    'pragma user_version = 3',
    'vacuum',
  ),
);

const transaction = fc.array(fc.oneof({ arbitrary: rowChange, weight: 5 }, schemaChange), {
  minLength: 1,
  maxLength: 12,
  size: 'max',
});

export interface Life {
  readonly options: BuilderOptions;
  readonly autoVacuum: boolean;
  /** The statements that lead to TXID 2, the old state, and then to TXID 3, the new one. */
  readonly before: string[];
  readonly after: string[];
  /** Whether the new state is a snapshot, which shares no file with the old one. */
  readonly isSnapshot: boolean;
}

export const lives: fc.Arbitrary<Life> = fc.record({
  options: fc.record({ pageSize: fc.constantFrom(512, 1024, 4096) }),
  autoVacuum: fc.boolean(),
  before: transaction,
  after: transaction,
  isSnapshot: fc.boolean(),
});

/** Plays a life out. `onState` runs when the primary is in the old state, and again in the new one. */
export async function live(life: Life, onState?: (replica: ReplicaBuilder) => Promise<void>) {
  const replica = new ReplicaBuilder(life.options);
  await replica.commit(
    `${life.autoVacuum ? 'pragma auto_vacuum = full; vacuum;' : ''} begin; ${SCHEMA} commit`,
  );
  await replica.query('pragma foreign_keys = on');
  for (const statements of [life.before, life.after]) {
    // Many break a constraint, or name what an earlier one dropped.
    for (const sql of statements) await replica.query(sql).catch(() => {});
    await replica.commit('');
    await onState?.(replica);
  }
  if (life.isSnapshot) {
    replica.snapshot();
    replica.remove(0, 3);
  }
  return replica;
}
