// `--config`, with the database's path in place of the URL, on every command.
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { fixture } from '../support/fixtures.mjs';
import { runCli, scratchFolder, startCli } from './support.js';

const shop = fixture('shop');
const { txid } = shop.latest;
const TXID = 'select litestream_txid()';
const CONFIG = `dbs:
  - path: /data/other.db
    replica:
      path: /nowhere
  - path: /data/app.db
    replicas:
      - name: old
        path: /nowhere
      - name: shop
        url: $SHOP
  - dir: /data/all
    pattern: '*'
    replica:
      url: $SHOP/..
`;

const MCP_GREETING = {
  jsonrpc: '2.0',
  id: 1,
  method: 'initialize',
  params: { protocolVersion: '2025-06-18', capabilities: {}, clientInfo: { name: 'test', version: '1' } },
};

/** Each command's own arguments, and what it prints. */
const COMMANDS: Record<string, (folder: string) => [args: string[], output: string]> = {
  query: () => [[TXID], txid],
  shell: () => [[], txid],
  watch: () => [[TXID], txid],
  ls: () => [[], 'page-512\npage-65536\nshop\n'],
  info: () => [[], txid],
  history: () => [[], txid],
  verify: () => [['--quick'], txid],
  diff: () => [['--from', 'txid:2', '--to', 'txid:3'], 'Zoë Ångström'],
  restore: (folder) => [['-o', join(folder, 'app.db'), '--format', 'json'], txid],
  export: (folder) => [['-o', join(folder, 'app.db')], txid],
  serve: () => [['--port', '0'], 'shop'],
  mcp: () => [[], '"result"'],
};

test('no command is left out here', async () => {
  const { stdout } = await runCli(['--help']);
  expect(stdout.match(/(?<=^ {2})\w+(?= \[options\])/gm)).toEqual(Object.keys(COMMANDS));
});

test.for(Object.entries(COMMANDS))('%s finds its replica in the file', async ([command, details]) => {
  const folder = await scratchFolder();
  const [args, output] = details(folder);
  await writeFile(join(folder, 'litestream.yml'), CONFIG);
  const database = command === 'ls' ? ['/data/all'] : ['/data/app.db', '--replica', 'shop'];
  const running = startCli([command, '--config', join(folder, 'litestream.yml'), ...database, ...args], {
    SHOP: shop.url,
  });
  if (command === 'mcp') running.child.stdin.write(`${JSON.stringify(MCP_GREETING)}\n`);
  else running.child.stdin.end(TXID);
  await running.sees(output, command === 'serve' ? 'stderr' : 'stdout');
  if (command === 'mcp') running.child.stdin.end();
  if (command === 'serve' || command === 'watch') running.child.kill('SIGTERM');
  expect((await running.finished).code).toBe(0);
});

test("without --config, a database's path is looked up in LITESTREAM_CONFIG", async () => {
  const LITESTREAM_CONFIG = join(await scratchFolder(), 'litestream.yml');
  await writeFile(LITESTREAM_CONFIG, CONFIG);
  const env = { LITESTREAM_CONFIG, SHOP: shop.url };
  const found = await runCli(['query', '/data/app.db', '--replica', 'shop', TXID], { env });
  expect(found).toEqual({ code: 0, stdout: expect.stringContaining(txid), stderr: '' });
});
