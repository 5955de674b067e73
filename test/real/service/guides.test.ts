// Runs the commands of the reference and the two guides as they are written, against the real Litestream and a real S3 server.
import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { CLI, Running } from '../../cli/support.js';
import { Litestream } from '../../support/litestream.mjs';
import { startS3 } from '../../support/servers/s3.mjs';

let s3: Awaited<ReturnType<typeof startS3>>;
let primary: Litestream;

beforeAll(async () => {
  s3 = await startS3();
  await s3.createBucket('backups');
  primary = await Litestream.create({ replica: s3.url('backups', 'app.db'), env: s3.env });
  await writeFile(join(primary.dir, 'litetap'), `#!/bin/sh\nexec "${process.execPath}" "${CLI}" "$@"\n`, {
    mode: 0o755,
  });
  await primary.exec('create table orders (id integer primary key, customer text, cents integer)');
  await primary.start();
  await primary.sync();
  await primary.commit(`with recursive n(i) as (select 1 union all select i + 1 from n where i < 200)
    insert into orders select i, iif(i % 2, 'ann', 'bob'), i * 10 from n`);
  await primary.commit("insert into orders values (201, 'cy', 5)");
  await primary.commit('delete from orders where id in (41, 42)');
  await primary.commit("insert into orders values (202, 'di', 7)");
});
afterAll(async () => {
  await primary?.close();
  await s3?.stop();
});

async function blocksOf(guide: string, language: string): Promise<string[]> {
  const text = await readFile(new URL(`../../../docs/${guide}.md`, import.meta.url), 'utf8');
  return [...text.matchAll(/^```(\w+)\n(.*?)^```$/gms)].flatMap(([, kind, body = '']) =>
    kind === language ? body : [],
  );
}

function shell(commands: string) {
  const env = { ...s3.env, LITESTREAM_S3_ENDPOINT: s3.endpoint, PATH: `${primary.dir}:${process.env.PATH}` };
  return new Running('sh', ['-ec', `cd "${primary.dir}"\n${commands}`], env).finished;
}

/** Gives all that the guide's commands print. */
async function follow(guide: string): Promise<string> {
  const { code, stdout, stderr } = await shell((await blocksOf(guide, 'sh')).join(''));
  expect(code, stderr).toBe(0);
  return stdout;
}

async function runProgram(program: string) {
  const library = new URL('../../../dist/index.js', import.meta.url);
  await writeFile(join(primary.dir, 'example.mjs'), program.replace("'litetap'", `'${library}'`));
  return shell(`NO_COLOR=1 "${process.execPath}" example.mjs`);
}

test('the reference', async () => {
  await follow('backups');
  const [program = ''] = await blocksOf('backups', 'js');
  const stdout = 'sound []\ndelete { id: 41 }\ndelete { id: 42 }\n';
  expect(await runProgram(program)).toMatchObject({ code: 0, stdout });
});

test('the reference of diff', async () => {
  const [change = 'none'] = await blocksOf('diff', 'json');
  expect(await follow('diff')).toContain(change);
  const [program = ''] = await blocksOf('diff', 'js');
  expect(await runProgram(program)).toMatchObject({ code: 0, stdout: 'orders 2\nbob\n' });
});

test('the reference of verify', async () => {
  expect(await follow('verify')).toMatch(/^sound: .*read: .* as a sample.*app\.db equals txid:/s);
  const [program = ''] = await blocksOf('verify', 'js');
  expect((await runProgram(program)).stdout).toMatch(/^sound \[\]\n.*litetap_verify_success\S+ 1\n/s);
});

test('getting deleted rows back', async () => {
  const timeless = (text: string) => text.replace(/\d{4}-\S+Z/g, 'TIME').replace(/ +$/gm, '');
  const printed = timeless(await follow('guides/get-deleted-rows-back'));
  for (const shown of await blocksOf('guides/get-deleted-rows-back', 'text'))
    expect(printed).toContain(timeless(shown));
  expect(printed).toContain('42|bob|420');
  expect(await primary.query('select count(*) as n from orders')).toEqual([{ n: 201 }]);
});

test('checking backups nightly', async () => {
  await primary.sync();
  expect(await follow('guides/check-backups-nightly')).toMatch(/^sound: /);
  expect(await readFile(join(primary.dir, 'litetap.prom'), 'utf8')).toMatch(/^litetap_verify_success\S+ 1$/m);
  expect(JSON.parse(await readFile(join(primary.dir, 'report.json'), 'utf8')).status).toBe('sound');

  const [crontab = ''] = await blocksOf('guides/check-backups-nightly', 'crontab');
  const job = /^(?:[\d*]+ ){5}(.*)$/m.exec(crontab)?.[1] ?? 'false';
  expect(await shell(job)).toEqual({ code: 0, stdout: '', stderr: '' });
  await primary.commit('delete from orders');
  expect(await shell(job)).toMatchObject({ code: 1, stdout: expect.stringContaining('count(*) >= 100') });
});
