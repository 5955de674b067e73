// Undo for chosen rows. The truth is a database in which native SQLite never made the mistake.
import { expect, test } from 'vitest';
import { type DiffSqlOptions, diff, diffSummary } from '../../../src/index.js';
import { scriptOf } from '../../history/dump.js';
import { all, recorder, txid } from '../../service/support.js';
import { seed } from '../../support/mutations.js';
import { Random } from './random.js';
import { contents, lines, NativePrimary, SHELLS, shell } from './shells.js';

const UNDO = { from: txid(1), to: txid(2), reverse: true };
const runs = Number(process.env.LITETAP_RUNS ?? 6);
type Scope = Omit<DiffSqlOptions, 'from'>;

const SHOP = `create table customers (id integer primary key autoincrement, name, referrer references customers on delete set null,
    favourite references orders on delete set null);
  create table products (code text collate nocase primary key, name) without rowid;
  create table orders (id integer primary key, customer references customers on delete cascade, note);
  create table items ("order" references orders on delete cascade, line, product references products, primary key ("order", line)) without rowid;
  create table parcels (id text primary key, "order", line, foreign key ("order", line) references items on delete cascade);
  create table comments (id integer primary key, "order" references orders on delete cascade, reply_to references comments on delete cascade, body);
  create virtual table search using fts5 (body, content = comments, content_rowid = id);
  create trigger said after insert on comments begin insert into search (rowid, body) values (new.id, new.body); end;
  create trigger unsaid after delete on comments begin insert into search (search, rowid, body) values ('delete', old.id, old.body); end;
  create virtual table names using fts5 (name);
  create trigger named after insert on customers begin insert into names (rowid, name) values (new.id, new.name); end;
  create trigger unnamed after delete on customers begin delete from names where rowid = old.id; end;`;

/** Customer 1 is deleted by mistake, and 2 and 3 rightly. The others may have been referred by 1. */
function shop(random: Random): string {
  let [orders, comments] = [0, 0];
  const order = (customer: number) => {
    const id = ++orders;
    let line = 0;
    const item = () => `insert into items values (${id}, ${++line}, 'P${1 + random.below(3)}');
      ${random.below(2) ? `insert into parcels values ('${id}-${line}', '${id}', ${line});` : ''}`;
    const first = comments + 1;
    // A reply names no order, and belongs to one only through the thread.
    const comment = () =>
      `insert into comments values (${++comments}, ${comments === first ? `${id}, null` : `null, ${comments - 1}`}, 'word${comments} of c${customer}');`;
    return `insert into orders values (${id}, ${customer}, 'order ${id}'); update customers set favourite = ${id} where id = ${customer};
      ${random.some(0, 3, item)} ${random.some(0, 4, comment)}`;
  };
  const customers = [1, 2, 3, 4, 5, 6].map(
    (
      id,
    ) => `insert into customers values (${id}, 'name${id}', ${id > 3 ? random.pick([1, 'null']) : 'null'}, null);
      ${random.some(1, 3, () => order(id))}`,
  );
  return `${SHOP} insert into products values ('p1', 'one'), ('p2', 'two'), ('p3', 'three'); ${customers.join('\n')}`;
}

async function undone(primary: NativePrimary, scope: Scope, at = 2, program = SHELLS[0] as string) {
  const [script, path] = [await scriptOf(primary.replica.store, { ...UNDO, ...scope }), primary.copyAt(at)];
  expect(shell(program, path, script), script).toEqual({ isOk: true, stdout: '', stderr: '' });
  return path;
}

test.for(Array.from({ length: runs }, (_, i) => seed + i))(
  'one customer comes back, seed %i',
  async (number) => {
    const before = shop(new Random(number));
    const deleting = (ids: string) => `pragma foreign_keys = on; delete from customers where id in (${ids});
    delete from orders where id = (select max(id) from orders)`;
    const later = `insert into customers (name) values ('late'); insert into orders values (900, 7, 'late');
    insert into comments values (900, 900, null, 'late word'); update customers set name = name where id = 4`;
    const primary = await NativePrimary.of([before, deleting('1, 2, 3'), later]);
    const truth = await NativePrimary.of([before, deleting('2, 3'), later]);
    const scope = { rows: 'customers where id = 1', related: true };
    const path = await undone(primary, scope, 3, SHELLS[number & 1]);
    expect(contents(path)).toEqual(contents(truth.pathAt(3)));
  },
);

const PLAIN = `create table customers (id integer primary key, name); create table products (id integer primary key, name);
  create table orders (id integer primary key, customer_id, note);
  create table items (id integer primary key, order_id references orders, product_id references products, count);
  insert into customers values (1, 'ann'), (2, 'bob'); insert into products values (1, 'pen'), (2, 'ink'), (3, 'nib');
  insert into orders values (1, 1, 'a'), (2, 2, 'b'); insert into items values (1, 1, 1, 5), (2, 2, 1, 6), (3, 2, 2, 7)`;
const WIPE = 'delete from items; delete from orders; delete from products; delete from customers';
const ANN = {
  rows: "customers where name = 'ann'",
  related: true,
  links: ['orders.customer_id=customers.id'],
};
const ids = (path: string) =>
  lines(
    path,
    ['customers', 'orders', 'items', 'products']
      .map((name) => `select group_concat(id) from ${name}`)
      .join(';'),
  );

test('follows a named link, and brings the missing parents without their other children', async () => {
  const primary = await NativePrimary.of([PLAIN, WIPE]);
  expect(ids(await undone(primary, ANN))).toEqual(['1', '1', '1', '1']);
  expect(ids(await undone(primary, { ...ANN, links: [] }))).toEqual(['1', '', '', '']);
  const rows = ['items where id = 3', 'products where id = 3'];
  expect(ids(await undone(primary, { ...ANN, rows }))).toEqual(['2', '2', '3', '2,3']);
  // Either way round, a summary shows what the undo would touch.
  for (const reverse of [true, false]) {
    const { tables } = await diffSummary(primary.replica.store, { ...UNDO, ...ANN, reverse });
    expect(tables.map((each) => [each.table, reverse ? each.inserts : each.deletes])).toEqual(
      ['customers', 'products', 'orders', 'items'].map((table) => [table, 1]),
    );
  }
});

test('reaches changed rows through unchanged ones', async () => {
  const primary = await NativePrimary.of([PLAIN, 'delete from items']);
  expect(ids(await undone(primary, ANN))).toEqual(['1,2', '1,2', '1', '1,2,3']);
});

test('without `related`, a row whose parent is missing stops the script', async () => {
  const primary = await NativePrimary.of([PLAIN, WIPE]);
  const script = await scriptOf(primary.replica.store, { ...UNDO, rows: 'items where id = 1' });
  expect(shell('sqlite3', primary.copyAt(2), script).stderr).toContain('foreign key');
});

test('a row counts if it meets the condition in either state, in any diff', async () => {
  const primary = await NativePrimary.of([
    PLAIN,
    "update orders set note = 'c' where id = 1; update orders set note = 'a' where id = 2; delete from items",
  ]);
  const changes = await all(diff(primary.replica.store, { from: txid(1), rows: "orders where note = 'a'" }));
  expect(changes).toMatchObject([{ key: { id: 1 } }, { key: { id: 2 } }]);
});

test('writes chosen rows into the table as a migration has left it', async () => {
  const primary = await NativePrimary.of([
    `${PLAIN}; alter table orders add column fax; update orders set fax = 'f' || id`,
    `delete from orders where id = 1; update orders set customer_id = 9; alter table orders drop column fax;
    alter table orders add column state not null default 'new'; update orders set state = 'sent'`,
  ]);
  const path = await undone(primary, { rows: 'orders', fill: { 'orders.state': 'lost' } });
  expect(lines(path, 'select * from orders')).toEqual(['1|1|a|lost', '2|2|b|sent']);
});

test('leaves a skipped column as it is, so that a later edit of the row does not stop it', async () => {
  const primary = await NativePrimary.of([
    "create table posts (id integer primary key, slug, title, body, updated_at); insert into posts values (1, 'a', 'A', 'aa', 10), (2, 'b', 'B', 'bb', 11), (3, 'c', 'C', 'cc', 12)",
    "update posts set title = 'x', updated_at = 20 where id < 3; update posts set updated_at = 20 where id = 3",
    "update posts set body = 'late', updated_at = 30 where id = 2",
  ]);
  const plain = await scriptOf(primary.replica.store, UNDO);
  expect(shell('sqlite3', primary.copyAt(3), plain).stderr).toContain('"updated_at"');
  const skipColumns = ['posts.updated_at'];
  const path = await undone(primary, { skipColumns }, 3);
  expect(lines(path, 'select title, body, updated_at from posts')).toEqual([
    'A|aa|20',
    'B|late|30',
    'C|cc|20',
  ]);
  expect((await diffSummary(primary.replica.store, { ...UNDO, skipColumns })).tables).toMatchObject([
    { updates: 2 },
  ]);
});

test('warns of a count that triggers keep, which it leaves as it is', async () => {
  const primary = await NativePrimary.of([
    `${PLAIN}; create table total (n); create trigger up after insert on customers begin update total set n = n + 1; end`,
    'delete from customers',
  ]);
  const { logger, warnings } = recorder();
  await scriptOf(primary.replica.store, { ...UNDO, rows: ['customers where id = 1', 'orders'], logger });
  expect(warnings).toEqual([
    '"orders" matches no changed row',
    expect.stringContaining('table "total" is left as it is'),
  ]);
});

test('says what is wrong with a choice', async () => {
  const { replica } = await NativePrimary.of([
    `${PLAIN}; create table gone (x); create table bare (name); insert into gone values (1); insert into bare values ('a'), ('b'), ('c')`,
    "delete from customers; drop table gone; delete from bare where name = 'a'; vacuum",
  ]);
  const mistakes: [Scope, RegExp][] = [
    [{ rows: 'custmers where id = 1' }, /no table "custmers"/],
    [{ rows: 'custmers', related: true }, /no table "custmers"/],
    [{ rows: 'customers where idd = 1' }, /no such column: idd/],
    [{ rows: 'orders where id = = 1' }, /syntax error/],
    [{ rows: 'customers where id = 99' }, /"customers where id = 99" matches no changed row/],
    [{ related: true }, /need chosen rows/],
    [{ ...ANN, links: ['orders.customer=customers.id'] }, /there is no column orders\.customer;/],
    [{ ...ANN, links: ['orders'] }, /cannot use the link/],
    [{ skipColumns: ['updated_at'] }, /no column "updated_at".*TABLE\.COLUMN/],
    [{ skipColumns: ['orders.id'] }, /part of the table's key/],
    [{ rows: 'gone' }, /it was dropped or created/],
    [{ rows: "bare where name = 'a'" }, /renumbered/],
  ];
  for (const [scope, message] of mistakes)
    await expect(scriptOf(replica.store, { ...UNDO, ...scope }), String(message)).rejects.toThrow(message);
});
