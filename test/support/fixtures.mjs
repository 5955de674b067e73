// The committed replicas that the real Litestream wrote. test/fixtures/recipes.mjs says what is in each.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';

export const FIXTURES = ['shop', 'features', 'old-encoding', 'upgraded', 'page-512', 'page-65536'];

export const fixturePath = (name) => fileURLToPath(new URL(`../fixtures/replicas/${name}`, import.meta.url));

/** JSON that keeps bigints and blobs. */
export function toJson(value) {
  const tag = (_key, item) => {
    if (typeof item === 'bigint') return { $int: String(item) };
    return item instanceof Uint8Array ? { $blob: Buffer.from(item).toString('hex') } : item;
  };
  return `${JSON.stringify(value, tag, 1)}\n`;
}

function fromJson(text) {
  return JSON.parse(text, (_key, item) => {
    if (item?.$int !== undefined) return BigInt(item.$int);
    return item?.$blob === undefined ? item : Uint8Array.from(Buffer.from(item.$blob, 'hex'));
  });
}

/**
 * @typedef {object} State The database at one TXID, as `litestream restore` and native SQLite give it.
 * @property {string} txid
 * @property {string} time That of its level-0 file. A snapshot that ends at the same TXID is later.
 * @property {number} pageCount
 * @property {string} sha256 Of the restored file.
 * @property {Record<string, object[]>} results The rows of each of the fixture's `queries`.
 */

/**
 * @returns {{ path: string, url: string, pageSize: number, queries: Record<string, string>,
 *   files: { key: string, level: number, minTxid: string, maxTxid: string, size: number, time: string }[],
 *   states: State[], latest: State }}
 */
export function fixture(name) {
  const path = fixturePath(name);
  const expected = fromJson(readFileSync(join(path, 'expected.json'), 'utf8'));
  return { ...expected, path, url: pathToFileURL(path).href, latest: expected.states.at(-1) };
}

/** A fixture's store as it is on every machine. A disk cache names objects by their URL, version and time. */
export function withFixedIdentity(store) {
  const listed = new Map();
  return {
    url: 'fixture://replica',
    async *list(...args) {
      for await (const objects of store.list(...args)) {
        for (const object of objects) listed.set(object.key, object);
        yield objects.map(({ key, size }) => ({ key, size, version: 'v1', modified: 0 }));
      }
    },
    read: ({ key }, range) => store.read(listed.get(key), range),
  };
}
