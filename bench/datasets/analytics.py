"""A wholesaler's warehouse: seven tables, loaded one after another, then indexed and analysed."""

from datetime import date, timedelta

from words import Words

TABLES = """
    CREATE TABLE regions (id INTEGER PRIMARY KEY, name TEXT);
    CREATE TABLE countries (id INTEGER PRIMARY KEY, region_id INTEGER REFERENCES regions, name TEXT);
    CREATE TABLE suppliers (id INTEGER PRIMARY KEY, country_id INTEGER REFERENCES countries, name TEXT, notes TEXT);
    CREATE TABLE products (
      id INTEGER PRIMARY KEY, name TEXT, brand TEXT, category TEXT, cost_cents INTEGER, notes TEXT
    );
    CREATE TABLE accounts (
      id INTEGER PRIMARY KEY, country_id INTEGER REFERENCES countries, name TEXT, segment TEXT, notes TEXT
    );
    CREATE TABLE invoices (
      id INTEGER PRIMARY KEY, account_id INTEGER REFERENCES accounts, issued_on TEXT, priority TEXT,
      total_cents INTEGER, notes TEXT
    );
    CREATE TABLE invoice_lines (
      invoice_id INTEGER REFERENCES invoices, line INTEGER, product_id INTEGER REFERENCES products,
      supplier_id INTEGER REFERENCES suppliers, quantity INTEGER, amount_cents INTEGER, shipped_on TEXT,
      days_late INTEGER, returned INTEGER, notes TEXT, PRIMARY KEY (invoice_id, line)
    );
"""
INDEXES = """
    CREATE INDEX invoices_by_date ON invoices (issued_on);
    CREATE INDEX invoices_by_account ON invoices (account_id);
    CREATE INDEX lines_by_product ON invoice_lines (product_id);
    CREATE INDEX accounts_by_country ON accounts (country_id);
    ANALYZE;
"""
COUNTRIES, SUPPLIERS, PRODUCTS, ACCOUNTS, INVOICES = 25, 2_000, 30_000, 20_000, 160_000
REGIONS = ["Africa", "Americas", "Asia", "Europe", "Oceania"]
SEGMENTS = ["retail", "industry", "health", "education", "government"]
PRIORITIES = ["urgent", "high", "normal", "normal", "low"]
DAYS = [(date(2020, 1, 1) + timedelta(day)).isoformat() for day in range(5 * 365 + 60)]


def analytics(db, rng):
    words = Words(rng, 5_000)
    phrases = [words.text(rng.randint(6, 16)) for _ in range(30_000)]

    def key(count):
        return 1 + int(rng.random() * count)

    def note():
        return phrases[key(len(phrases)) - 1]

    def load(table, rows):
        rows = list(rows)
        db.executemany(f"INSERT INTO {table} VALUES ({', '.join('?' * len(rows[0]))})", rows)

    def fill(table, count, columns):
        load(table, ((number, *columns(number)) for number in range(1, count + 1)))

    def add_invoices(first, count):
        invoices, lines = [], []
        for number in range(first, first + count):
            # Keys come from the source system, and do not follow the date.
            day, total = key(5 * 365) - 1, 0
            for line in range(1, key(7) + 1):
                quantity = key(50)
                amount = quantity * (500 + key(9_500))
                total += amount
                shipping = DAYS[day + key(59)], max(0, key(40) - 30), int(rng.random() < 0.05)
                lines.append((number, line, key(PRODUCTS), key(SUPPLIERS), quantity, amount, *shipping, note()))
            invoices.append((number, key(ACCOUNTS), DAYS[day], rng.choice(PRIORITIES), total, note()))
        load("invoices", invoices)
        load("invoice_lines", lines)

    db.executescript(TABLES)
    load("regions", enumerate(REGIONS, start=1))
    fill("countries", COUNTRIES, lambda n: (1 + n % len(REGIONS), f"Country {n}"))
    fill("suppliers", SUPPLIERS, lambda n: (key(COUNTRIES), f"Supplier {n}", note()))
    fill("products", PRODUCTS, lambda _: (words.text(3), f"Brand {key(200)}", f"Category {key(40)}", key(4_000), note()))
    fill("accounts", ACCOUNTS, lambda n: (key(COUNTRIES), f"Account {n}", rng.choice(SEGMENTS), note()))
    add_invoices(1, INVOICES)
    db.executescript(INDEXES)
    yield

    for sync in range(10):
        add_invoices(INVOICES + 1 + sync * 20, 20)
        yield
