import { expect, test } from 'vitest';
import { changes } from '../../src/index.js';
import { runCli } from '../cli/support.js';
import { replicaOf, txid, urlOf } from '../service/support.js';

const SHOP = [
  `create table customers (id integer primary key, name, seen); create table orders (id integer primary key, customer_id);
   insert into customers values (1, 'ann', 0), (2, 'bob', 0), (3, 'cy', 0); insert into orders values (1, 1), (2, 1), (3, 2)`,
  'delete from customers where id < 3; delete from orders; update customers set seen = 1',
];
const LINK = 'orders.customer_id=customers.id';

test('the command shows what it would touch, and then writes the script', async () => {
  const replica = await replicaOf(SHOP);
  const url = await urlOf(replica.store);
  const run = (...flags: string[]) => runCli(['diff', url, '--from', txid(1), '--reverse', ...flags]);
  const scope = ['--format', 'sql', '--rows', 'customers where id in (1, 3)', '--related', '--link', LINK];
  const [summary, script, nothing] = await Promise.all([
    run(...scope, '--skip-column', 'customers.seen', '--summary'),
    run(...scope, '--skip-column', 'customers.seen'),
    run('--rows', 'orders where id = 9'),
  ]);
  expect(summary.stdout).toMatch(/customers +1 +0 +0\norders +2 +0 +0\n$/);
  await replica.query(script.stdout);
  const sql = 'select name, seen, (select count(*) from orders) as orders from customers';
  expect(await replica.query(sql)).toEqual([
    { name: 'ann', seen: 0, orders: 2 },
    { name: 'cy', seen: 1, orders: 2 },
  ]);
  expect(nothing.stderr).toContain('"orders where id = 9" matches no changed row');
});

test('a feed has only the chosen rows', async () => {
  const { store } = await replicaOf(SHOP);
  const found: unknown[] = [];
  const scope = { rows: 'customers where id = 2', related: true, links: [LINK] };
  for await (const event of changes(store, { from: txid(1), ...scope })) {
    if ('table' in event) found.push([event.table, event.key]);
    if (event.type === 'commit') break;
  }
  expect(found).toEqual([
    ['customers', { id: 2 }],
    ['orders', { id: 3 }],
  ]);
});
