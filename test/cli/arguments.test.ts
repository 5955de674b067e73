import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { normalizeArguments } from '../../src/cli/arguments.js';
import * as query from '../../src/cli/commands/query.js';
import * as restore from '../../src/cli/commands/restore.js';
import * as serve from '../../src/cli/commands/serve.js';
import { createProgram } from '../../src/cli/program.js';
import { fixture } from '../support/fixtures.mjs';
import { runCli, scratchFolder } from './support.js';

const shop = fixture('shop');
const program = createProgram();
for (const command of [query, restore, serve]) command.register(program);

test.for([
  ['query -config a.yml -no-expand-env /a.db', 'query --config=a.yml --no-expand-env /a.db'],
  ['query -timestamp 2025-01-01 --timestamp=now -txid=a', 'query --at=2025-01-01 --at=now --txid=a'],
  ['query -json', 'query --format=json'],
  ['restore -o=a.db -force=true -force=false', 'restore --output=a.db --force'],
  ['serve -port 80 -port=81 -p 82 -p83', 'serve --port=80 --port=81 --port=82 -p83'],
  ['query -p -config -- -json', 'query --param=-config -- -json'],
  ['query -wait s3://a --wait 5s', 'query --wait=30s s3://a --wait=5s'],
  ['query -nope -constructor --p -config', 'query -nope -constructor --p --config'],
  ['-version', '--version'],
])('%s is read as %s', ([typed = '', read]) => {
  expect(normalizeArguments(program, typed.split(' ')).join(' ')).toBe(read);
});

test("runs a restore as Litestream's users type it", async () => {
  const folder = await scratchFolder();
  const [config, output] = [join(folder, 'litestream.yml'), join(folder, 'app.db')];
  await writeFile(config, `dbs:\n  - path: /data/app.db\n    replica:\n      url: ${shop.url}\n`);
  const { txid, time } = shop.states[2];
  const args = ['restore', '-config', config, '-timestamp', time, '-if-db-not-exists', '-json', '-o', output];
  expect(JSON.parse((await runCli([...args, '/data/app.db'])).stdout)).toMatchObject({
    restored: true,
    txid,
  });
  await writeFile(output, 'mine');
  expect((await runCli([...args, '/data/app.db'])).code).toBe(0);
  expect(await readFile(output, 'utf8')).toBe('mine');
});

test('--setup gives SQL the functions of a module', async () => {
  const module = fileURLToPath(new URL('../client/set-up-module.mjs', import.meta.url));
  const run = (name: string) => runCli(['query', shop.url, 'select twice(21) as n', '--setup', name]);
  expect(await run(module)).toEqual({ code: 0, stdout: ' n\n--\n42\n', stderr: '' });
  expect(await run('nope.mjs')).toMatchObject({
    code: 2,
    stderr: expect.stringMatching(/'nope.mjs' is invalid. There is no such file or package/),
  });
});
