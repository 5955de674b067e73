// The terminal part of the demo. It knows the shop only by its replica's URL, as any reader would.
import { open } from '../dist/index.js';
import { bold, cyan, dim, redrawer, say, tableLines } from './terminal.mjs';

const UPDATES = 5;

const SALES = `select category, count(*) as orders, round(sum(total)) as revenue
from orders join products on products.id = product_id
group by category`;

const LAST_COFFEE_ORDER = `select id from orders
where product_id in (select id from products where category = 'Coffee') order by id desc limit 1`;
const versionsOf = (id) => `select _time, _change, id, total
from litestream_history_orders where id = ${id}`;

const code = (text) => cyan(text.replace(/^/gm, '  '));
const position = ({ txid, time }) => dim(`  TXID ${txid}, replicated at ${time.slice(11, 19)} UTC`);
const coffeeOrders = ({ rows }) =>
  rows.find((row) => row.category === 'Coffee').orders.toLocaleString('en-US');

async function readOneOrder(db, signal) {
  const { stats } = await db.query('select * from orders where id = ?', [4242], { signal });
  const { pageCount, pageSize } = db.status();
  const size = ((pageCount * pageSize) / 2 ** 20).toFixed(1);
  say('', `The shop's replica is at ${db.url}`, 'litetap queries it there, with no restore.');
  say(`Looking up one order fetched ${Math.ceil(stats.bytes / 1024)} KiB of a ${size} MiB database.`, '');
}

async function followWrites(db, signal) {
  say(bold('1. A query that follows the writes'), '', code(`db.live(\`${SALES}\`)`), '');
  const draw = redrawer();
  let seen = 0;
  for await (const result of db.live(SALES, [], { signal })) {
    draw([...tableLines(result.rows), position(result), '']);
    if (++seen === UPDATES) return result;
  }
  signal.throwIfAborted();
}

async function travelBack(db, now, accident, signal) {
  const minutes = Math.round((Date.now() - accident.time) / 60_000);
  const point = `${minutes + 1} minutes ago`;
  say(bold('2. The same query, back in time'));
  say(`Coffee is the best seller, yet it has the fewest orders. ${minutes} minutes ago, a clean-up`);
  say('lost the second half of its WHERE clause:', '', code(accident.sql), '');
  say('The replica still holds the database as it was:', '', code(`db.at('${point}')`), '');
  const past = await db.at(point, { signal });
  const then = await past.query(SALES, [], { signal });
  say(...tableLines(then.rows), position(then), '');
  say(`There were ${coffeeOrders(then)} coffee orders then, and there are ${coffeeOrders(now)} now.`, '');
  return past;
}

async function showRowHistory(db, past, signal) {
  const { id } = await past.get(LAST_COFFEE_ORDER, [], { signal });
  say(bold('3. Every version of a row'));
  say(
    'The shop keeps no audit log, yet the replica knows what became of each order:',
    '',
    code(versionsOf(id)),
    '',
  );
  say(...tableLines(await db.all(versionsOf(id), [], { signal })), '');
}

export async function tour(url, accident, signal) {
  const db = await open(url, { signal });
  try {
    await readOneOrder(db, signal);
    const past = await travelBack(db, await followWrites(db, signal), accident, signal);
    await showRowHistory(db, past, signal);
  } finally {
    await db.close();
  }
}
