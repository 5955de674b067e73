// The installed package inside an application's bundle, which runs where there is no node_modules.
import { once } from 'node:events';
import { mkdir, writeFile } from 'node:fs/promises';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Running, scratchFolder } from '../../cli/support.js';
import { fixture } from '../../support/fixtures.mjs';
import { freePort } from '../../support/servers/process.mjs';
import { install, mustRun, ROOT } from './project.js';

const shop = fixture('shop');
const NEXT = 'next@16.5.3 react@19 react-dom@19';

/** Uses each part that needs a file or a package beside the library's own code. */
const APPLICATION = `
  import { open, restore, verify } from 'litetap';
  async function main([url, setup, copy, ...others]) {
    const db = await open(url, { setup: new URL(setup) });
    console.log(await db.get('select twice(id) as n, name from customers where id = 7'));
    console.log((await db.at('last friday').catch((error) => error)).code ?? 'ok');
    await db.close();
    await restore(url, copy);
    console.log((await verify(url, { against: copy })).status);
    for (const other of others) console.log((await open(other, { wait: 0 }).catch((error) => error)).code);
  }
  main(process.argv.slice(2));`;

/** An S3 and a WebDAV server with nothing in them. */
async function emptyStore() {
  const authorizations = [];
  const server = createServer((request, response) => {
    authorizations.push(request.headers.authorization);
    if (request.method === 'PROPFIND') response.writeHead(404).end();
    else response.end('<ListBucketResult><IsTruncated>false</IsTruncated></ListBucketResult>');
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => void server.close());
  return { host: `127.0.0.1:${server.address().port}`, authorizations };
}

export function testBundlers(installed) {
  async function runBundled(project, name, flags) {
    const [folder, { host, authorizations }] = [await scratchFolder(), await emptyStore()];
    await writeFile(join(project, 'app.mjs'), APPLICATION);
    const esbuild = join(ROOT, 'node_modules/.bin/esbuild');
    const common = [
      'app.mjs',
      '--bundle',
      '--platform=node',
      '--log-level=warning',
      `--outfile=${join(folder, name)}`,
    ];
    await mustRun(project, esbuild, ...common, ...flags);
    await writeFile(
      join(folder, 'credentials'),
      '[default]\naws_access_key_id = FROMFILE\naws_secret_access_key = x\n',
    );
    const setup = new URL('../../client/set-up-module.mjs', import.meta.url).href;
    const stores = [`s3://bucket/app.db?endpoint=http://${host}`, `webdav://${host}/app.db`];
    const args = [join(folder, name), shop.url, setup, join(folder, 'copy.db'), ...stores];
    const env = {
      AWS_SHARED_CREDENTIALS_FILE: join(folder, 'credentials'),
      AWS_ACCESS_KEY_ID: '',
      AWS_PROFILE: '',
    };
    const { code, stdout, stderr } = await new Running(process.execPath, args, env).finished;
    expect([code, stderr]).toEqual([0, '']);
    expect(authorizations[0]).toContain('Credential=FROMFILE/');
    return stdout;
  }
  const output = (webdav) =>
    new RegExp(
      `^{ n: 14, name: 'Zoë Ångström' }\n(ok|POINT_UNAVAILABLE)\nsound\nREPLICA_EMPTY\n${webdav}\n$`,
    );

  test.for([
    ['app.cjs', []],
    ['app.mjs', ['--format=esm']],
    ['app.mjs', ['--format=esm', '--minify']],
  ])('esbuild bundles it as %s with %j', async ([name, flags]) => {
    expect(await runBundled(installed().project, name, flags)).toMatch(output('MISSING_DEPENDENCY'));
  });

  test('a Next.js route needs no configuration, and a bundle takes the clients that are installed', async () => {
    const project = join(await scratchFolder(), 'site');
    await install(project, `npm install ${installed().published} webdav@5 ${NEXT}`);
    expect(await runBundled(project, 'app.cjs', [])).toMatch(output('REPLICA_EMPTY'));

    await mkdir(join(project, 'app/customer'), { recursive: true });
    const route = `import { open } from 'litetap';
      export const dynamic = 'force-dynamic';
      export async function GET() {
        const db = await open(${JSON.stringify(shop.url)});
        return Response.json(await db.get('select name from customers where id = 7').finally(() => db.close()));
      }`;
    await writeFile(join(project, 'app/customer/route.js'), route);
    const next = join(project, 'node_modules/.bin/next');
    expect(await mustRun(project, 'sh', '-c', `${next} build 2>&1`)).not.toMatch(/warning/i);
    const port = await freePort();
    const env = { NEXT_TELEMETRY_DISABLED: '1', NODE_ENV: 'production' };
    new Running(next, ['start', project, '--hostname', '127.0.0.1', '--port', `${port}`], env);
    const response = await vi.waitFor(() => fetch(`http://127.0.0.1:${port}/customer`), {
      timeout: 120_000,
      interval: 200,
    });
    expect(await response.json()).toEqual({ name: 'Zoë Ångström' });
  });
}
