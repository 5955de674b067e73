import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { expect, test } from 'vitest';
import { compileSqlite, loadSqlite } from '../../src/sql/load-sqlite.js';
import { failure } from '../support/reader.js';

test.for(['wa-sqlite', 'wa-sqlite-async'])('%s gets a safe stack, or does not load', async (build) => {
  const wasm = readFileSync(createRequire(import.meta.url).resolve(`wa-sqlite/dist/${build}.wasm`));
  const { default: create } = await import(`wa-sqlite/dist/${build}.mjs`);
  // Nothing may depend on the glue's text, which a bundler rewrites.
  const glue = { default: (settings) => create(settings) };
  const module = await loadSqlite(compileSqlite(wasm), glue, 2 ** 26);
  expect(module._sqlite3_libversion_number()).toBeGreaterThan(3_000_000);
  expect((await failure(loadSqlite(WebAssembly.compile(wasm), glue, 2 ** 26))).message).toMatch(/safe stack/);
});
