// The package as a user gets it, outside the checkout. Its dependencies come from the npm registry.
import { cp, mkdtemp, readdir, readFile, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { Running } from '../../cli/support.js';
import { fixture } from '../../support/fixtures.mjs';
import { freePort } from '../../support/servers/process.mjs';
import { testBundlers } from './bundlers.js';
import { commit, install, mustRun, pack, ROOT, runIn } from './project.js';

const INSTALL_TIMEOUT = 600_000;
const shop = fixture('shop');

const readme = await readFile(join(ROOT, 'README.md'), 'utf8');
const readmeLines = (pattern) => readme.split('\n').filter((line) => pattern.test(line));
const tool = (name) => join(ROOT, 'node_modules/.bin', name);

describe.for([
  ['npm pack', pack],
  ['a git URL', commit],
] as const)('installed from %s', ([, publish]) => {
  let folder: string;
  let project: string;
  let published: string;
  const bin = () => join(project, 'node_modules/.bin/litetap');

  beforeAll(async () => {
    folder = await mkdtemp(join(tmpdir(), 'litetap-package-'));
    project = join(folder, 'project');
    published = await publish(join(folder, 'source'));
    const [command] = readmeLines(/^npm install git\+/);
    await install(project, `${command.replace('git+file:///path/to/clone', published)} @types/node@20`);
    await rm(join(folder, 'source'), { recursive: true });
  }, INSTALL_TIMEOUT);
  afterAll(() => rm(folder, { recursive: true, force: true }));

  test('the command line answers a query', async () => {
    const [[name, sql]] = Object.entries<string>(shop.queries);
    const { code, stdout, stderr } = await runIn(project, bin(), 'query', shop.url, sql, '--format', 'json');
    expect([code, stderr]).toEqual([0, '']);
    expect(JSON.parse(stdout)).toEqual(shop.latest.results[name]);
  });

  test('a strict program compiles against its types, gets an answer, and exits by itself', async () => {
    await cp(new URL('usage.ts', import.meta.url), join(project, 'usage.ts'));
    const flags = '--strict --module nodenext --target es2022 --lib es2022 --types node'.split(' ');
    const compiled = await runIn(project, tool('tsc'), ...flags, 'usage.ts');
    expect(compiled).toEqual({ code: 0, stdout: '', stderr: '' });
    expect(await runIn(project, process.execPath, 'usage.js', shop.url)).toEqual({
      code: 0,
      stdout: 'Zoë Ångström 0000000000000002 READ_ONLY\n',
      stderr: '',
    });
  });

  test('the server has its console', async () => {
    const port = await freePort();
    await new Running(bin(), ['serve', shop.url, '--port', `${port}`]).sees(`:${port}`, 'stderr');
    const page = await fetch(`http://127.0.0.1:${port}/`);
    const [, script = ''] = /<script[^>]* src="([^"]+)"/.exec(await page.text()) ?? [];
    expect((await fetch(new URL(script, page.url))).headers.get('content-type')).toContain('javascript');
  });

  test.for([
    ['gs://bucket/app.db', '@google-cloud/storage'],
    ['abs://account@container/app.db', '@azure/storage-blob @azure/identity'],
    ['sftp://user@127.0.0.1/app.db', 'ssh2'],
    ['webdav://127.0.0.1/app.db', 'webdav'],
    ['nats://127.0.0.1/bucket', '@nats-io/transport-node @nats-io/jetstream'],
  ] as const)('%s gives the command that installs its client', async ([url, packages]) => {
    // With a client, the command would go looking for that store.
    const client = `import.meta.resolve('${packages.split(' ')[0]}')`;
    const resolved = await runIn(project, process.execPath, '--input-type=module', '-e', client);
    expect(resolved.stderr).toContain('ERR_MODULE_NOT_FOUND');
    const { code, stdout, stderr } = await runIn(project, bin(), 'query', url, 'select 1');
    expect([code, stdout]).toEqual([1, '']);
    expect(stderr).toMatch(new RegExp(`^litetap: .*; run: npm install ${packages}\n$`));
  });

  test('it holds the build and no sources or tests', async () => {
    const names = await readdir(join(project, 'node_modules/litetap'));
    expect(names.filter((name) => !/^(README|CHANGELOG|LICEN[CS]E|node_modules)/.test(name))).toEqual([
      'dist',
      'package.json',
    ]);
  });

  if (publish === commit) {
    test("the README's commands and program run", async () => {
      // The replica is a folder, and its transactions are old.
      const local = (text) => text.replaceAll('s3://backups/prod.db', shop.url).replace('10m ago', 'txid:2');
      const commands = readmeLines(/^npx litetap (?!serve)/);
      expect(commands.length).toBeGreaterThan(3);
      for (const command of commands) {
        const { code, stdout, stderr } = await runIn(
          project,
          'sh',
          '-c',
          `exec < /dev/null; ${local(command)}`,
        );
        if (command.includes('--max-age'))
          expect([code, stdout]).toEqual([1, expect.stringContaining('stale')]);
        else expect([command, code, stderr.includes('litetap:')]).toEqual([command, 0, false]);
      }
      await writeFile(join(project, 'readme.js'), local(/```ts\n(.*?)```/s.exec(readme)[1]));
      await new Running(process.execPath, [join(project, 'readme.js')]).sees(
        `${shop.latest.txid} [ { revenue:`,
      );
    });
    return;
  }

  test('publint and attw find nothing', async () => {
    await mustRun(folder, tool('publint'), '--strict', published);
    await mustRun(folder, tool('attw'), published);
  });

  test.for([
    ['user.cts', '--module node16 --types node'],
    ['user.cts', '--module nodenext --types node'],
    ['user.ts', '--module esnext --moduleResolution bundler --types node'],
  ])('%s compiles with %s', async ([name, flags]) => {
    const program = `import { type Database, open } from 'litetap';
      import { registerVfs } from 'litetap/vfs';
      open(process.argv[2]).then(async (db: Database) => console.log(await db.get('select 7 as n'), typeof registerVfs));`;
    await writeFile(join(project, name), program);
    await mustRun(project, tool('tsc'), ...`--strict --target es2022 ${flags} ${name}`.split(' '));
    const compiled = name.replace(/ts$/, 'js');
    expect(await mustRun(project, process.execPath, compiled, shop.url)).toBe('{ n: 7 } function\n');
  });

  test("the browser's types need no other lib, and none of Node's", async () => {
    const program = `import { open } from 'litetap/browser';
      import { registerVfs } from 'litetap/vfs';
      console.log(await (await open('s3://bucket/app.db')).all('select 1'), registerVfs);`;
    const compilerOptions = { strict: true, noEmit: true, target: 'es2022', module: 'preserve', types: [] };
    await writeFile(join(project, 'page.ts'), program);
    await writeFile(join(project, 'page.json'), JSON.stringify({ compilerOptions, files: ['page.ts'] }));
    expect(await mustRun(project, tool('tsc'), '-p', 'page.json', '--listFiles')).not.toContain(
      '@types/node',
    );
  });

  test('a stack trace leads to the source, and bundled code has its notices', async () => {
    const program = `import('litetap').then(({ open }) => open('nowhere://')).catch((error) => console.log(error.stack))`;
    const stack = await mustRun(project, process.execPath, '--enable-source-maps', '-e', program);
    expect(stack).toMatch(/src\/store\/[\w/-]+\.ts:\d+/);
    const notices = await readFile(
      join(project, 'node_modules/litetap/dist/THIRD-PARTY-NOTICES.txt'),
      'utf8',
    );
    for (const name of ['wa-sqlite', 'lru-cache', '@aws-sdk/client-s3', '@codemirror/view'])
      expect(notices).toContain(name);
  });

  test("the Dockerfile's command serves, and its health check tells whether it does", async () => {
    const dockerfile = await readFile(join(ROOT, 'Dockerfile'), 'utf8');
    const port = await freePort();
    const commandOf = (name) =>
      JSON.parse(new RegExp(`^${name} .*?(\\[.*)`, 'm').exec(dockerfile)[1].replace('8080', port));
    const check = async () => (await runIn(project, ...commandOf('HEALTHCHECK'))).code;
    expect(await check()).toBe(1);
    // A later flag wins, which keeps the server on loopback.
    const args = [...commandOf('ENTRYPOINT').slice(1), '--host=127.0.0.1', `--port=${port}`];
    const env = { LITESTREAM_REPLICA_URL: shop.url, LITETAP_TOKEN: 'a-token-for-this-test' };
    await new Running(bin(), args, env).sees(`:${port}`, 'stderr');
    expect(await check()).toBe(0);
  });

  testBundlers(() => ({ project, published }));
});
