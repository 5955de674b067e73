"""Virtual tables, written by the native modules."""

import array
import os


def boxes(db, rng):
    """A million small boxes, scattered over a square of 1,000 by 1,000."""
    db.execute("CREATE VIRTUAL TABLE boxes USING rtree (id, west, east, south, north)")

    def box(key):
        x, y = rng.uniform(0, 1000), rng.uniform(0, 1000)
        return key, x, x + rng.random(), y, y + rng.random()

    db.executemany("INSERT INTO boxes VALUES (?, ?, ?, ?, ?)", map(box, range(1, 1_000_001)))
    yield


def vectors(db, rng):
    """100,000 vectors of 384 floats, in sqlite-vec."""
    db.enable_load_extension(True)
    db.load_extension(os.environ["MODULE"])
    db.execute("CREATE VIRTUAL TABLE vectors USING vec0 (embedding float[384])")
    # Drawing every number would take longer than the rest.
    numbers = array.array("f", (rng.gauss(0, 0.05) for _ in range(1_000_000)))

    def vector(key):
        starts = [rng.randrange(len(numbers) - 8) for _ in range(48)]
        return key, b"".join(numbers[start : start + 8].tobytes() for start in starts)

    db.executemany("INSERT INTO vectors (rowid, embedding) VALUES (?, ?)", map(vector, range(1, 100_001)))
    yield
