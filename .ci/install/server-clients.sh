# The clients that test/real/server tries the server with: libSQL's for Go and Python, Prisma's adapter, pandas,
# DuckDB and APSW.
clients="$TOOLS/server-clients"
mkdir -p "$clients"

# The Go program is built again whenever its source changes.
go_source=test/real/server/clients/go
go_stamp=$(cat "$go_source"/* | cksum)
if [ "$(cat "$clients/go.stamp" 2>/dev/null)" != "$go_stamp" ]; then
  # Without optimising, it builds sooner.
  CGO_ENABLED=0 GOTOOLCHAIN=local "$(go_binary)" build -C "$go_source" -buildvcs=false -gcflags='all=-N -l' \
    -o "$TOOLS/bin/libsql-go" .
  echo "$go_stamp" >"$clients/go.stamp"
fi

if [ ! -f "$clients/python.stamp" ]; then
  apt_install python3 python3-venv
  /usr/bin/python3 -m venv "$clients/python"
  # That httpfs is the build that DuckDB signs, and DuckDB checks the signature. conda-forge's has none.
  "$clients/python/bin/pip" install -q --disable-pip-version-check --no-compile --only-binary :all: \
    libsql==0.1.11 sqlalchemy-libsql==0.2.0 libsql-client==0.3.1 pandas==3.1.2 apsw==3.54.1.0 \
    duckdb==1.5.5 duckdb-extension-httpfs==1.5.5
  touch "$clients/python.stamp"
fi

[ -d "$clients/prisma/node_modules/@prisma/adapter-libsql" ] ||
  npm install --silent --no-audit --no-fund --ignore-scripts --prefix "$clients/prisma" @prisma/adapter-libsql@7.10.1
