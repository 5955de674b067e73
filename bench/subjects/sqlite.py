"""Runs one job (see harness/sides.mjs) on native SQLite: on a local file, or through litestream-vfs."""

import hashlib
import json
import os
import sqlite3
import sys
import threading
import time

SCHEMA_QUERY = "SELECT count(*) FROM sqlite_schema"

with open(sys.argv[1]) as file:
    job = json.load(file)


def now():
    return time.monotonic() * 1000


def sha256(data):
    return hashlib.sha256(data).hexdigest()


def connect():
    if "extension" in job:
        return sqlite3.connect("file:replica.db?vfs=litestream", uri=True)
    return sqlite3.connect(f"file:{job['database']}?mode=ro", uri=True)


def one_pass(db):
    return [db.execute(job["sql"], params).fetchall() for params in job["params"]]


def bytes_read():
    with open("/proc/self/io") as counts:
        return int(counts.readline().split()[1])


def give_up():
    marks = {"start": start, "opened": opened, "begin": begin, "end": now(), "closing": now()}
    print(json.dumps({"marks": marks, "over": True}), flush=True)
    os._exit(0)


start = now()
if "extension" in job:
    loader = sqlite3.connect(":memory:")
    loader.enable_load_extension(True)
    loader.execute("SELECT load_extension(?, 'sqlite3_litestreamvfs_init')", [job["extension"]])
db = connect()
if "module" in job:
    db.enable_load_extension(True)
    db.load_extension(job["module"])
opened = now()

if "cacheSize" in job["options"]:
    db.execute(f"PRAGMA cache_size = -{job['options']['cacheSize'] // 1024}")
if not job["withOpen"]:
    db.execute(SCHEMA_QUERY).fetchall()
others = [connect() for _ in range(job["connections"] - 1)]
for other in others:
    other.execute(SCHEMA_QUERY).fetchall()
for _ in range(job["warmUps"]):
    one_pass(db)

limit = threading.Timer(job["limit"], give_up)
limit.daemon = True
limit.start()
read_before = bytes_read()
begin = start if job["withOpen"] else now()
if "extension" in job and "at" in job:
    # execute() fails on this pragma's nameless result column.
    db.executescript(f"PRAGMA litestream_time = '{job['at']}'")
for _ in range(job["passes"]):
    results = one_pass(db)
end = now()
read = bytes_read() - read_before
limit.cancel()

time.sleep(job["lingerMs"] / 1000)
closing = now()

rows = [[sha256(v) if isinstance(v, bytes) else v for v in row] for result in results for row in result]
report = {
    "marks": {"start": start, "opened": opened, "begin": begin, "end": end, "closing": closing},
    "rows": len(rows),
    "read": read,
    "answer": sha256(json.dumps(rows, separators=(",", ":"), ensure_ascii=False).encode()),
    "sqlite": sqlite3.sqlite_version,
}
print(json.dumps(report), flush=True)
# Closing is not measured, and a hydrating peer would first sync its file to disk.
os._exit(0)
