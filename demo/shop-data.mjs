// The shop's tables, and the made-up orders that fill them.
const HOUR = 3_600_000;

/** `rate` is orders a second during the sale; demand swells and ebbs every `period` minutes. */
const CATEGORIES = [
  { name: 'Coffee', rate: 2, period: 37, products: { Espresso: 14, 'House blend': 12, Decaf: 13 } },
  { name: 'Tea', rate: 1.2, period: 23, products: { Sencha: 11, Assam: 8, Rooibos: 7 } },
  { name: 'Bakery', rate: 1.4, period: 51, products: { Sourdough: 6, Croissant: 3, Shortbread: 5 } },
  { name: 'Gear', rate: 0.3, period: 29, products: { Grinder: 39, Kettle: 34, Dripper: 27 } },
];
const PRODUCTS = CATEGORIES.flatMap(({ name: category, products }) =>
  Object.entries(products).map(([name, price]) => ({ name, category, price })),
).map((product, index) => ({ id: index + 1, ...product }));

const CITIES = ['Lisbon', 'Osaka', 'Nairobi', 'Montréal', 'Kraków', 'São Paulo', 'Melbourne', 'Oslo'];
const CUSTOMERS = 5000;
const EARLIER_ORDERS = 60_000;
const EARLIER_DAYS = 30;

export const ACCIDENT = `delete from orders
where product_id in (select id from products where category = 'Coffee')`;

const pick = (list) => list[Math.floor(Math.random() * list.length)];
const sqlTime = (time) => new Date(time).toISOString().slice(0, 19).replace('T', ' ');
const counting = (count) =>
  `with recursive n(i) as (select 1 union all select i + 1 from n where i < ${count})`;

const SCHEMA = `
create table products (id integer primary key, name text not null, category text not null, price real not null);
create table customers (id integer primary key, email text not null, city text not null);
create table orders (
  id integer primary key autoincrement,
  placed_at text not null,
  customer_id integer not null references customers,
  product_id integer not null references products,
  quantity integer not null,
  total real not null
);
create view daily_revenue as
  select date(placed_at) as day, count(*) as orders, sum(total) as revenue from orders group by day`;

/** SQL for the shop as it stood at `time`: a quiet month, and then the first hour of a sale. */
export function openingSql(time) {
  const saleStart = time - HOUR;
  const products = PRODUCTS.map(
    ({ id, name, category, price }) => `(${id}, '${name}', '${category}', ${price})`,
  );
  const age = `${EARLIER_DAYS} * (1 - i * 1.0 / ${EARLIER_ORDERS})`;
  return `begin; ${SCHEMA};
    insert into products values ${products.join()};
    ${counting(CUSTOMERS)} insert into customers
      select i, 'customer' || i || '@example.com', '${JSON.stringify(CITIES)}' ->> (i * i % 23 % ${CITIES.length}) from n;
    ${counting(EARLIER_ORDERS)}, drawn as materialized (
      select ${age} as age, 1 + abs(random() % 2) as quantity,
        1 + min(abs(random() % ${PRODUCTS.length}), abs(random() % ${PRODUCTS.length})) as product_id from n
    ) insert into orders
      -- The sine makes some days of the week busier than others.
      select null, datetime(julianday('${sqlTime(saleStart)}') - age - 0.3 * sin(age * 2 * pi() / 7)),
        1 + abs(random() % ${CUSTOMERS}), product_id, quantity, quantity * price
      from drawn cross join products on products.id = product_id;
    ${salesSql(saleStart, time)};
    create index orders_by_time on orders (placed_at);
    commit`;
}

function ordersInSecond(time) {
  const placedAt = sqlTime(time);
  return CATEGORIES.flatMap(({ name, rate, period }) => {
    const demand = rate * (1 + 0.45 * Math.sin((2 * Math.PI * time) / (period * 60_000)));
    const products = PRODUCTS.filter(({ category }) => category === name);
    return Array.from({ length: Math.floor(demand + Math.random()) }, () => {
      const { id, price } = pick(products);
      const quantity = pick([1, 1, 1, 2]);
      const customer = 1 + Math.floor(Math.random() * CUSTOMERS);
      return `(null, '${placedAt}', ${customer}, ${id}, ${quantity}, ${quantity * price})`;
    });
  });
}

/** SQL for the orders of each second after `from`, up to `to`. Every second has at least one. */
export function salesSql(from, to) {
  const orders = [];
  for (let time = from + 1000; time <= to; time += 1000) orders.push(...ordersInSecond(time));
  return `insert into orders values ${orders.join()}`;
}
