"""Ages a replica by a day, in about five minutes: Litestream compacts 300 times as often as it does by default."""

import json
import os
import subprocess
import time
from pathlib import Path

LEVEL_SECONDS = [0.1, 1, 12]
LEVEL_1_FILES = 24 * 60 * 2
WRITE_EVERY_SECONDS = 1 / 30
# Five minutes at a transaction a second leave 300 level-0 files, and so does this.
LEVEL_0_RETENTION = "10s"


def live_a_day(db, write, litestream):
    def is_over(files_at):
        # It ends half-way through an "hour", so that the newest state needs files of every level.
        is_half_past = int(time.time() % LEVEL_SECONDS[-1]) == LEVEL_SECONDS[-1] // 2
        return is_half_past and files_at(1) >= LEVEL_1_FILES

    replicate(db, write, litestream, LEVEL_SECONDS, LEVEL_0_RETENTION, is_over)


def keep_points(db, write, litestream, count):
    """Level 0 is kept, and the others hold 30 and 300 transactions to a file, as they do by default at one a second."""
    replicate(db, write, litestream, [1, 10], "1h", lambda files_at: files_at(0) >= count)


def replicate(db, write, litestream, level_seconds, level_0_retention, is_over):
    source = Path(db.execute("SELECT file FROM pragma_database_list WHERE name = 'main'").fetchone()[0])
    replica, config = source.parent / "replica", source.parent / "day.yml"
    settings = {
        "levels": [{"interval": f"{seconds}s"} for seconds in level_seconds],
        "l0-retention": level_0_retention,
        "l0-retention-check-interval": "1s",
        "logging": {"level": "error"},
        "dbs": [
            {
                "path": str(source),
                "monitor-interval": "15ms",
                "replica": {"path": str(replica), "sync-interval": "15ms"},
            }
        ],
    }
    config.write_text(json.dumps(settings))

    def files_at(level):
        folder = replica / "ltx" / str(level)
        return len(os.listdir(folder)) if folder.exists() else 0

    daemon = subprocess.Popen([litestream, "replicate", "-config", config])
    try:
        while not is_over(files_at):
            if daemon.poll() is not None:
                raise RuntimeError(f"Litestream ended with status {daemon.returncode}")
            write()
            db.commit()
            time.sleep(WRITE_EVERY_SECONDS)
    finally:
        daemon.terminate()
        daemon.wait()
    config.unlink()
