import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, expect, test } from 'vitest';
import { describeLitestream } from './suites/litestream.js';
import { expectEachFound, readLabel } from './suites/spellings.js';

const root = mkdtempSync(join(tmpdir(), 'litetap-replica-'));
afterAll(() => rmSync(root, { recursive: true }));

const path = join(root, 'live');
describeLitestream(() => ({ litestream: { url: path, replica: { path } }, settings: {} }));

test('a folder is found however it is spelled', async () => {
  await expectEachFound({
    single: [
      { path: `${root}/a b/` },
      { url: `file://${root}/a b` },
      { url: `file://${root}/c%20(d)//e/` },
      { url: `file://${root}/café (1)` },
      { url: `file:/${root}/two-slashes` },
    ],
    directories: [{ path: `${root}/dir 1/` }, { url: `file://${root}/dir2` }],
  });
  for (const url of [`file://${root}/café (1)`, `file:/${root}/two-slashes`])
    expect(await readLabel(url)).toMatch(/[34]\.db$/);
});
