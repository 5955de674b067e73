"""Documents of 2 to 15 KB, so that most pages are overflow pages and a table's leaves lie far apart."""

from words import Words


def wide(db, rng, count):
    words = Words(rng, 20_000)
    prose = words.text(1_000_000)
    db.executescript("""
        CREATE TABLE documents (
            id INTEGER PRIMARY KEY, slug TEXT UNIQUE, parent INTEGER, author INTEGER, title TEXT, body TEXT);
        CREATE INDEX documents_by_author ON documents (author);
        CREATE TABLE feed (
            topic INTEGER, posted INTEGER, document INTEGER, PRIMARY KEY (topic, posted)) WITHOUT ROWID;
    """)

    def text(length):
        start = rng.randrange(len(prose) - length)
        return prose[start : start + length]

    def add(first, last):
        for key in range(first, last + 1):
            # Each parent is about a quarter nearer the start, so a chain has some 35 links.
            parent = int(key * rng.uniform(0.6, 0.9)) or None
            slug = f"{key * 0x9E3779B97F4A7C15 % 2**64:016x}"
            row = [key, slug, parent, rng.randrange(count // 100), text(40), text(rng.randint(2_000, 15_000))]
            db.execute("INSERT INTO documents VALUES (?, ?, ?, ?, ?, ?)", row)
            db.execute("INSERT INTO feed VALUES (?, ?, ?)", [rng.randrange(200), key, key])

    add(1, count)
    yield

    for first in range(count + 1, count + 50, 5):
        add(first, first + 4)
        yield
