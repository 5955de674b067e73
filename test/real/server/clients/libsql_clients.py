"""Reads commands from stdin, one JSON array a line, and answers each with a line: the rows' reprs, or the error.

    libsql_clients.py libsql|sqlalchemy|libsql-client URL

A command is a statement's text in an array. Several statements are a batch.
"""
import json
import sys

kind, url = sys.argv[1:]

if kind == "libsql":
    import libsql

    connection = libsql.connect(url)

    def run(statements):
        return connection.execute(statements[0]).fetchall() or []

elif kind == "sqlalchemy":
    import sqlalchemy

    connection = sqlalchemy.create_engine(url.replace("http:", "sqlite+libsql:")).connect()

    def run(statements):
        table = sqlalchemy.Table(statements[0], sqlalchemy.MetaData(), autoload_with=connection)
        return connection.execute(table.select()).fetchall()

else:
    import libsql_client

    client = libsql_client.create_client_sync(url)

    def run(statements):
        result = client.batch(statements)[-1] if len(statements) > 1 else client.execute(statements[0])
        return [row.astuple() for row in result.rows]


for line in sys.stdin:
    try:
        answer = [repr(tuple(row)) for row in run(json.loads(line))]
    except Exception as error:
        answer = str(error)
    print(json.dumps(answer), flush=True)

if kind == "libsql-client":
    client.close()
