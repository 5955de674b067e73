// The examples in docs/guides/connect-your-dashboard.md, run by the real tools on a replica that Litestream wrote.
import { execFile } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { promisify } from 'node:util';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { type RunningServer, serve } from '../../../src/server/serve.js';
import { Client } from '../../server/client.js';
import { Litestream, restore } from '../../support/litestream.mjs';

const TOOLS = resolve('.tools/server-clients');
const GUIDE = readFileSync('docs/guides/connect-your-dashboard.md', 'utf8');
const folder = mkdtempSync(join(tmpdir(), 'litetap-guide-'));
let primary: Litestream;
let server: RunningServer;

function example(holding: string): string {
  const blocks = [...GUIDE.matchAll(/^```\w+\n(.*?)^```/gms)].map(([, code]) => code);
  return (
    blocks.find((code) => code.includes(holding))?.replaceAll('http://localhost:8080', server?.url) ?? ''
  );
}

async function run(command: string, ...args: string[]): Promise<string> {
  const env = { PATH: process.env.PATH, HOME: folder };
  return (await promisify(execFile)(command, args, { cwd: folder, env })).stdout.trim();
}

const python = (code: string) => run(`${TOOLS}/python/bin/python`, '-c', code);
const duckdb = (sql: string) =>
  python(`
import duckdb, duckdb_extension_httpfs, pathlib
db = duckdb.connect(config={"autoinstall_known_extensions": False})
db.install_extension(str(next(pathlib.Path(duckdb_extension_httpfs.__file__).parent.rglob("*.duckdb_extension"))))
for statement in db.extract_statements(${JSON.stringify(sql)}):
    for (value,) in db.execute(statement).fetchall(): print(value)`);

beforeAll(async () => {
  primary = await Litestream.create();
  await primary.exec(`
    create table orders (id integer primary key, total real);
    create virtual table places using rtree (id, west, east);
    create virtual table notes using fts4 (body);
    insert into places values (1, 0, 10), (2, 20, 30);
    insert into notes values ('a quick fox'), ('a slow dog')`);
  await primary.start();
  await primary.commit('insert into orders values (1, 1.25), (2, 40.25)');
  const dashboard = join(folder, 'shop.yml');
  writeFileSync(dashboard, example('panels:'));
  server = await serve(primary.url, {
    port: 0,
    token: '',
    drainTimeout: 0,
    snapshots: true,
    dashboards: [dashboard],
  });
});

afterAll(async () => {
  await server?.close();
  await primary?.close();
  rmSync(folder, { recursive: true });
});

test('the dashboard file', async () => {
  const { panels } = (await new Client(server.url).get('/dashboard?name=shop')).body;
  expect(panels).toMatchObject([{ rows: [[41.5]] }, { columns: ['id', 'total'] }]);
});

test('pandas and DuckDB read each format', async () => {
  const url = (format: string) => `${server.url}/query?sql=select+id,total+from+orders&format=${format}`;
  const others = `
print(pandas.read_json("${url('json')}")["total"].sum())
print(pandas.read_json("${url('ndjson')}", lines=True)["total"].sum())`;
  expect(await python(example('import pandas') + others)).toBe('41.5\n41.5\n41.5');
  const sums = ['json', 'ndjson'].map((format) => `select sum(total) from read_json('${url(format)}');`);
  expect(await duckdb(example('url_encode') + sums.join(''))).toBe('41.5\n41.5\n41.5');
});

test('a downloaded snapshot is the file that Litestream restores', async () => {
  expect(await run('sh', '-ec', example('curl '))).toBe('41.5');
  await run('curl', '-fsSL', '-o', 'ours.db', `${server.url}/snapshot/latest.db`);
  await restore(primary.url, join(folder, 'theirs.db'));
  expect(readFileSync(join(folder, 'ours.db')).equals(readFileSync(join(folder, 'theirs.db')))).toBe(true);
});

test('native SQLite reads R*Tree and FTS4 tables by ranges', async () => {
  const others = `
print(db.execute("select id from places where west > 15").get)
print(db.execute("select body from notes where notes match 'fox'").get)`;
  expect(await python(example('import apsw') + others)).toBe('41.5\n2\na quick fox');
});
