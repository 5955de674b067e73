"""build.py NAME FOLDER LITESTREAM: writes a seeded database with native SQLite and replicates it.

A recipe is a generator. What it writes before its first `yield` becomes the snapshot, and what it
writes before each further one becomes a level-0 file.
"""

import json
import random
import shutil
import sqlite3
import subprocess
import sys
from datetime import datetime, timezone
from pathlib import Path

from analytics import analytics
from app import app
from day import keep_points, live_a_day
from modules import boxes, vectors
from recipes import churned, library, many_pages
from shop import shop, tiers
from wide import wide

NAME, FOLDER, LITESTREAM = sys.argv[1:]
RECIPES = {
    "shop": lambda db, rng: shop(db, rng, scale=1),
    "shop-1gb": lambda db, rng: shop(db, rng, scale=10),
    "shop-10gb": lambda db, rng: shop(db, rng, scale=100),
    "day-old": lambda db, rng: shop(db, rng, scale=1, history=lambda write: live_a_day(db, write, LITESTREAM)),
    "many-points": lambda db, rng: tiers(db, rng, lambda write: keep_points(db, write, LITESTREAM, 970)),
    "app": app,
    "analytics": analytics,
    "many-pages": many_pages,
    "library": library,
    "churned": churned,
    "boxes": boxes,
    "vectors": vectors,
    "wide": lambda db, rng: wide(db, rng, count=200_000),
    "wide10": lambda db, rng: wide(db, rng, count=1_100_000),
}


def build(recipe, work, litestream):
    source, replica = work / "source.db", work / "replica"
    db = sqlite3.connect(source, timeout=600)
    db.executescript("PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; PRAGMA cache_size = -200000")
    # A checkpoint would add a file of its own.
    settings = {"path": str(source), "min-checkpoint-page-count": 100_000, "replica": {"path": str(replica)}}
    config = work / "litestream.yml"
    config.write_text(json.dumps({"dbs": [settings], "logging": {"level": "error"}}))
    times = {}
    for txid, _ in enumerate(recipe(db, random.Random(1)), start=1):
        db.commit()
        if txid == 1:
            # The open connection keeps the WAL, so each run of Litestream carries on from the last.
            db.executescript("PRAGMA journal_mode = WAL; PRAGMA wal_autocheckpoint = 0")
            db.execute("SELECT count(*) FROM sqlite_schema").fetchall()
        snapshot = ["-force-snapshot"] if txid == 1 else []
        subprocess.run([litestream, "replicate", "-config", config, "-once", *snapshot], check=True)
        last = max(int(file.stem[17:], 16) for file in replica.glob("ltx/*/*.ltx"))
        times[last] = datetime.now(timezone.utc).isoformat(timespec="milliseconds").replace("+00:00", "Z")

    # The first level-0 file repeats the snapshot; retention would have removed it.
    (replica / "ltx/0" / f"{1:016x}-{1:016x}.ltx").unlink(missing_ok=True)
    db.execute("PRAGMA journal_mode = DELETE")
    pages, page_size = db.execute("SELECT * FROM pragma_page_count, pragma_page_size").fetchone()
    db.close()
    config.unlink()
    shutil.rmtree(work / ".source.db-litestream")
    return {
        "bytes": pages * page_size,
        "pages": pages,
        "pageSize": page_size,
        "replicaBytes": sum(file.stat().st_size for file in replica.glob("ltx/*/*.ltx")),
        "txid": last,
        "times": times,
    }


def main(name, folder, litestream):
    if name not in RECIPES:
        sys.exit(f"There is no dataset named {name}. Datasets: {', '.join(RECIPES)}.")
    if Path(folder).exists():
        return
    work = Path(f"{folder}.building").resolve()
    shutil.rmtree(work, ignore_errors=True)
    work.mkdir()
    (work / "facts.json").write_text(json.dumps(build(RECIPES[name], work, litestream)))
    work.rename(folder)


main(NAME, FOLDER, LITESTREAM)
