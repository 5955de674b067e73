"""The usual way from a SQLite file to Parquet: `export.py write DATABASE FOLDER`. `compare A B` checks two folders."""

import os
import sqlite3
import sys

import pyarrow as pa
import pyarrow.parquet as pq

BATCH_ROWS = 65_536


def write(database, folder):
    db = sqlite3.connect(database)
    tables = "select name from sqlite_schema where type = 'table' and name not glob 'sqlite_*' and name not glob '_lite*'"
    for (name,) in db.execute(tables).fetchall():
        cursor = db.execute(f'select * from "{name}"')
        names, writer = [column[0] for column in cursor.description], None
        while rows := cursor.fetchmany(BATCH_ROWS):
            batch = pa.table([pa.array(values) for values in zip(*rows)], names=names)
            writer = writer or pq.ParquetWriter(f"{folder}/{name}.parquet", batch.schema)
            writer.write_table(batch)
        if writer:
            writer.close()


def compare(ours, theirs):
    for file in os.listdir(theirs):
        if not pq.read_table(f"{ours}/{file}").equals(pq.read_table(f"{theirs}/{file}")):
            sys.exit(f"{file} differs")


{"write": write, "compare": compare}[sys.argv[1]](*sys.argv[2:])
