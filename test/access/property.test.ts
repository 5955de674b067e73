// What hidden means: two databases that differ only in hidden values give a role the same rows and the same errors.
import fc from 'fast-check';
import { afterAll, expect, test } from 'vitest';
import { openDirectory } from '../../src/index.js';
import { MemoryStore } from '../support/memory-store.js';
import { ReplicaBuilder } from '../support/replica-builder.js';

const role = { name: 'reader', hide: ['vault', '*.s'] };
const ROWS = 60;
const store = new MemoryStore();
const options = { workers: 1, pollInterval: 3_600_000 };
const [restricted, open] = [
  await openDirectory(store, { ...options, role }),
  await openDirectory(store, options),
];
afterAll(() => Promise.all([restricted.close(), open.close()]));

const pick = (...choices) => fc.constantFrom(...choices);
/** A template whose holes are arbitraries. */
const text = (strings, ...holes) => fc.tuple(...holes).map((parts) => String.raw(strings, ...parts));

const tableOf = (t) =>
  fc
    .tuple(
      pick(
        `(id integer primary key, a, s, b %)`,
        `(s text collate nocase, id integer primary key, a, b %)`,
        `(id int primary key, a, b, s %, unique (s, id))`,
        `(id, s, a, b %, primary key (a, id)) without rowid`,
        `(id, a, s, b %, primary key (s, id))`,
      ),
      pick(
        ', g as (a + 1)',
        ', g as (s || a)',
        ', g as (length("S")) stored',
        ', g as (h || 1), h as (upper(s))',
        ', g as (b) stored',
      ),
      fc.subarray([
        '(s)',
        '(a)',
        '(a, s)',
        '(s desc, a, b)',
        "(b, 's')",
        '(b, a)',
        '(lower(s), id)',
        '(a, s || b)',
        '(g)',
        '(a, g)',
        "(b) where s > 'm'",
        `(a, id) where ${t}.s is not null`,
      ]),
    )
    .map(([columns, generated, indexes]) => [
      `create table ${t} ${columns.replace('%', generated)}`,
      ...indexes.map((index, i) => `create index ${t}_${i} on ${t} ${index}`),
    ]);

const schemas = fc.record({
  tables: fc.tuple(tableOf('t'), tableOf('u')),
  view: pick(
    'select * from t',
    'select id, a, b, g, a as s from t',
    'select id, a, b, g, upper(s) as s from u',
  ),
  search: pick(
    [`a, b, content=t, content_rowid=id`, `insert into f(f) values ('rebuild')`],
    [`a, s, content=t, content_rowid=id`, `insert into f(f) values ('rebuild')`],
    [`a, body, content=named`, `insert into f(f) values ('rebuild')`],
    [`a, body`, '', `create trigger fill after insert on t begin insert into f values (new.a, new.s); end`],
    [
      `a, body, content=''`,
      '',
      `create trigger fill after insert on vault begin insert into f values (1, new.x); end`,
    ],
  ),
  analyze: fc.boolean(),
});

/** `secret` gives the hidden value of row `i`, in SQL. */
function transactions({ tables, view, search: [columns, fill, trigger = ''], analyze }, secret, vaulted) {
  const series = (count) =>
    `with recursive n(i) as (select 1 union all select i + 1 from n where i < ${count})`;
  const rows = (t, step) =>
    `${series(ROWS)} insert into ${t} (id, a, b, s) select i, i % ${step}, i % 7, ${secret} from n`;
  const first = [
    ...tables.flat(),
    'create table vault (id integer primary key autoincrement, x)',
    `create view v as ${view}`,
    'create view named (rowid, a, body) as select id, a, s from t',
    'create view opened as select x from vault',
    `create virtual table f using fts5 (${columns})`,
    'create virtual table words using fts5vocab (f, row)',
    trigger,
    rows('t', 4),
    rows('u', 5),
    `${series(vaulted)} insert into vault (x) select ${secret} from n`,
    fill,
    analyze ? 'analyze' : '',
  ];
  return [
    first.join(';'),
    `update t set s = s || 'x' where id % ${vaulted} = 0; update u set b = 9 where id = 1`,
  ];
}

const source = pick('t', 'u', 'v', 'main.t', 'old.t', 'old.u', '(select * from u)', '"T"');
const column = pick('id', 'a', 'b', 's', 'g');
const guess = pick("'a'", "'k'", "'z'", '1', 'null', '?1');
const condition = fc.oneof(
  text`x.${column} ${pick('=', '>', '<=', 'is', 'like')} ${guess}`,
  text`x.${column} in (select ${column} from ${source})`,
  text`x.a = ${pick(1, 2)} ${pick('and', 'or')} x.${column} > ${guess}`,
  text`abs(case when x.${column} > ${guess} then -9223372036854775808 end)`,
  pick(
    '1',
    'x.a = 1',
    'x.b = 2',
    'x.a in (1, 2)',
    'x.s is not null',
    "x.b = 1 and x.s > 'm'",
    "lower(x.s) = 'k'",
  ),
);
const results = pick(
  '*',
  'x.id',
  'x.a, x.b',
  'x.g',
  'count(*)',
  'max(x.s), x.id',
  'distinct x.a',
  'group_concat(x.id)',
);
const ending = pick(
  '',
  '',
  'limit 3',
  'order by x.s',
  'order by x.a',
  'order by x.g desc limit 2',
  'group by x.a',
);
const statements = fc.oneof(
  text`select ${pick('*', 'count(*)', 'id, _changed')} from litestream_history_${pick('t', 'u')} x ${pick('', 'where s > ?1', "natural join (select 'k' s)", "where _change = 'update'")}`,
  { weight: 6, arbitrary: text`select ${results} from ${source} x where ${condition} ${ending}` },
  {
    weight: 2,
    arbitrary: text`select ${results} from ${source} x ${pick('join', 'left join', 'full join')} ${source} y on x.${column} = y.${column} ${ending}`,
  },
  text`select ${results} from ${source} x ${pick('join', 'right join')} ${source} y using (${column})`,
  text`select x.id from ${source} x natural join (select ${guess} as ${column})`,
  text`select id from ${pick('t indexed by t', 'u indexed by u')}_${pick(0, 1, 2, 3)} ${pick('', 'where a = 1')}`,
  text`select ${pick('rowid', 'count(*)', '*', 'rank')} from ${pick('f', 'old.f')} where f match ${guess}`,
  text`select ${pick('*', 'count(*)')} from ${pick('vault', 'old.vault', 'opened', 'words', 'f', 'f_data', 'f_idx', 'f_docsize', 'sqlite_stat1', 'sqlite_sequence', 'dbstat', 'litestream_history_t', 'litestream_history_vault', 'pragma_integrity_check', 'pragma_foreign_key_check')}`,
  text`select 1 from ${pick('vault', 'words', 'dbstat', 'litestream_history_t', 'f')} natural join (select ${guess} as ${pick('x', 'term', 's', 'body', 'name')})`,
);

const outcomeOf = (db, sql) =>
  db
    .all(sql, sql.includes('?1') ? ['k'] : [], {
      rowMode: 'array',
      attach: sql.includes('old.') ? { old: 'txid:1' } : undefined,
    })
    .then(
      (rows) => ({ rows }),
      ({ code, message }) => ({ code, message }),
    );

let made = 0;
async function database(directory, commits) {
  const name = `${++made}.db`;
  const replica = new ReplicaBuilder({ store, prefix: `${name}/`, pageSize: 1024 });
  for (const sql of commits) await replica.commit(sql);
  await replica.close();
  return directory.open(name);
}

const sorted = (rows) => rows.map((row) => JSON.stringify(row)).sort();

test('hidden values make no difference, and the rows are those of a database that holds NULL for them', async () => {
  const counts = { answered: 0, refused: 0, compared: 0 };
  const property = fc.asyncProperty(
    schemas,
    fc.array(statements, { minLength: 60, maxLength: 60 }),
    async (schema, all) => {
      const one = await database(restricted, transactions(schema, 'char(97 + i * 7 % 26)', 3));
      const other = await database(
        restricted,
        transactions(schema, "iif(i % 3, iif(i % 2, 'z', 'k'), null)", 7),
      );
      const blank = await database(open, transactions(schema, 'null', 3));
      for (const sql of all) {
        const outcome = await outcomeOf(one, sql);
        expect([sql, await outcomeOf(other, sql)]).toEqual([sql, outcome]);
        counts[outcome.rows ? 'answered' : 'refused']++;
        // These depend on the order of the rows, which an index may change, or on the changes to hidden values.
        if (!outcome.rows || /limit|group|max\(|rank|history/.test(sql)) continue;
        const truth = await outcomeOf(blank, sql);
        expect([sql, sorted(outcome.rows)]).toEqual([sql, sorted(truth.rows)]);
        counts.compared++;
      }
    },
  );
  await fc.assert(property, {
    seed: Number(process.env.SEED ?? 1),
    numRuns: Number(process.env.RUNS ?? 8),
    endOnFailure: true,
  });
  expect(counts.answered).toBeGreaterThan(counts.refused);
  expect(Math.min(counts.refused, counts.compared)).toBeGreaterThan(50);
});
