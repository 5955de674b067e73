// A whole REAL keeps its `.0` on every way out, as in `sqlite3`, and an INTEGER gets none.
import { expect, test } from 'vitest';
import { runCli } from '../cli/support.js';
import { share } from '../server/client.js';
import { fixture } from '../support/fixtures.mjs';

const { url } = fixture('shop');
const server = await share(url);
const SQL = 'select 10.0 as r, 10 as i, -3.0 as n, 2.5 as f';
const CSV = 'r,i,n,f\n10.0,10,-3.0,2.5\n';
const OBJECT = '{"r":10.0,"i":10,"n":-3.0,"f":2.5}';

test('on the command line', async () => {
  expect((await runCli(['query', url, SQL, '--format', 'csv'])).stdout).toBe(CSV);
  const { stdout } = await runCli(['shell', url], { stdin: `${SQL};\n.mode ndjson\n${SQL};` });
  expect(stdout).toBe(`   r   i     n    f\n----  --  ----  ---\n10.0  10  -3.0  2.5\n${OBJECT}\n`);
});

test('from the server', async () => {
  const text = async (fields) =>
    (await fetch(`${server.url}/query?${new URLSearchParams({ sql: SQL, ...fields })}`)).text();
  expect(await text({})).toContain(`"rows":[${OBJECT}]`);
  expect(await text({ rowMode: 'array' })).toContain('"rows":[[10.0,10,-3.0,2.5]]');
  expect(await text({ format: 'csv' })).toBe(CSV);
});
