"""A shop. At scale 1: 60,000 customers (3 MB), 600,000 orders (80 MB), and indexes on customer and date."""

import itertools

from words import Words

CUSTOMERS, ORDERS = 60_000, 600_000
FIRST_ORDER_TIME = 1_700_000_000
SECONDS_PER_ORDER = 50
COUNTRIES = "US US US US DE DE GB GB FR JP BR IN CA AU NL SE".split()
QUANTITIES = [1, 1, 1, 1, 2, 2, 3, 5]
CARRIERS = ["post", "post", "air", "van"]
STATUSES = ["delivered"] * 12 + ["shipped", "paid", "refunded", "cancelled"]


def grow(db, scale):
    """Repeats the rows under new keys, in SQL, which is many times cheaper than making up more.

    Litestream compresses each page by itself, so the repeats do not make the replica smaller.
    """
    db.executescript(f"""
        CREATE TEMP TABLE first_customers AS SELECT * FROM customers;
        CREATE TEMP TABLE first_orders AS SELECT * FROM orders;
        DELETE FROM orders;
    """)
    for copy in range(1, scale):
        db.execute(
            "INSERT INTO customers SELECT id + ?, name, email, country, tier FROM first_customers", [copy * CUSTOMERS]
        )
    for copy in range(scale):
        db.execute(
            f"""INSERT INTO orders SELECT id + ?1, customer_id + (id + ?2) % {scale} * {CUSTOMERS},
                created_at + ?1 * {SECONDS_PER_ORDER}, status, total_cents, details FROM first_orders""",
            [copy * ORDERS, copy],
        )
    db.commit()
    db.executescript("DROP TABLE first_customers; DROP TABLE first_orders")


def shop(db, rng, scale, history=None):
    """`history`, if given, is called after the snapshot with a function that writes one transaction."""
    customers, orders = CUSTOMERS, ORDERS
    words = Words(rng, 5_000)
    names = words.by_rank
    products = [words.text(3) for _ in range(2_000)]
    streets = [f"{rng.randint(1, 200)} {words.text(1).title()} Street" for _ in range(20_000)]

    def pick(values):
        return values[int(rng.random() * len(values))]

    def customer(key):
        first, last = pick(names), pick(names)
        return key, f"{first} {last}".title(), f"{first}.{last}{key % 1000}@example.com", pick(COUNTRIES), key % 7

    def order(key):
        return (
            key,
            1 + int(rng.random() * customers),
            FIRST_ORDER_TIME + key * SECONDS_PER_ORDER + int(rng.random() * SECONDS_PER_ORDER),
            pick(STATUSES),
            int(rng.lognormvariate(8.5, 1)),
            f'{{"product":"{pick(products)}","quantity":{pick(QUANTITIES)},"ship_to":"{pick(streets)}",'
            f'"carrier":"{pick(CARRIERS)}","tracking":"{rng.getrandbits(32):08x}"}}',
        )

    def add_orders(first, count):
        db.executemany("INSERT INTO orders VALUES (?, ?, ?, ?, ?, ?)", map(order, range(first, first + count)))

    db.executescript("""
        CREATE TABLE customers (id INTEGER PRIMARY KEY, name TEXT, email TEXT, country TEXT, tier INTEGER);
        CREATE TABLE orders (
          id INTEGER PRIMARY KEY, customer_id INTEGER REFERENCES customers, created_at INTEGER,
          status TEXT, total_cents INTEGER, details TEXT
        );
    """)
    db.executemany("INSERT INTO customers VALUES (?, ?, ?, ?, ?)", map(customer, range(1, customers + 1)))
    add_orders(1, orders)
    if scale > 1:
        grow(db, scale)
        customers, orders = customers * scale, orders * scale
    db.execute("CREATE INDEX orders_by_customer ON orders (customer_id)")
    db.execute("CREATE INDEX orders_by_date ON orders (created_at)")
    yield

    next_keys = itertools.count(orders + 1, 10)

    def transaction(refunds=5):
        add_orders(next(next_keys), 10)
        for _ in range(refunds):
            db.execute("UPDATE orders SET status = 'refunded' WHERE id = ?", [rng.randint(1, orders)])
        db.execute("UPDATE customers SET tier = tier + 1 WHERE id = ?", [rng.randint(1, customers)])

    if history:
        history(lambda: transaction(refunds=1))
    for _ in range(30):
        transaction()
        yield


def tiers(db, rng, history):
    """The shop, where one customer changes in every 100th transaction of `history`. `tier_log` has each of their tiers."""
    db.execute("CREATE TABLE tier_log (tier INTEGER PRIMARY KEY)")
    numbers = itertools.count(1)

    def log():
        db.execute("INSERT OR IGNORE INTO tier_log SELECT tier FROM customers WHERE id = 4242")

    def write_also(write):
        write()
        if next(numbers) % 100 == 0:
            db.execute("UPDATE customers SET tier = tier + 1 WHERE id = 4242")
        log()

    for _ in shop(db, rng, scale=1, history=lambda write: history(lambda: write_also(write))):
        log()
        yield
