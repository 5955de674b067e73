// The slow S3's one bucket: files on disk under the keys that Litestream would give them in S3.
import { createHash } from 'node:crypto';
import { closeSync, openSync, readdirSync, readSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { BUCKET } from './slow-s3.mjs';

const LTX_PATH = /^(.*\/)?ltx\/(\d+)\/([0-9a-f]{16}-([0-9a-f]{16})\.ltx)$/;

export const objects = new Map();
let sorted = [];

const xml = (text) => text.replace(/[&<>"]/g, (character) => `&#${character.charCodeAt(0)};`);

function describe(key, path) {
  const { size, mtime } = statSync(path);
  const header = Buffer.alloc(40);
  const file = openSync(path, 'r');
  readSync(file, header);
  closeSync(file);
  const etag = `"${createHash('md5').update(header).update(`${size}`).digest('hex')}"`;
  return {
    key,
    path,
    size,
    headers: {
      etag,
      'last-modified': mtime.toUTCString(),
      'x-amz-meta-litestream-timestamp': new Date(Number(header.readBigInt64BE(32))).toISOString(),
    },
    entry:
      `<Contents><Key>${xml(key)}</Key><LastModified>${mtime.toISOString()}</LastModified>` +
      `<ETag>${etag.replaceAll('"', '&quot;')}</ETag><Size>${size}</Size></Contents>`,
  };
}

export function serve(name, folder, upTo) {
  const before = new Map(objects);
  for (const key of objects.keys()) if (key.startsWith(`${name}/`)) objects.delete(key);
  for (const path of readdirSync(folder, { recursive: true })) {
    const [, parent = '', level, file, maxTxid] = LTX_PATH.exec(path) ?? [];
    if (!file || (upTo && Number.parseInt(maxTxid, 16) > upTo)) continue;
    const key = `${name}/${parent}${Number(level).toString(16).padStart(4, '0')}/${file}`;
    const [known, source] = [before.get(key), join(folder, path)];
    objects.set(key, known?.path === source ? known : describe(key, source));
  }
  sorted = [...objects.values()].sort((a, b) => (a.key < b.key ? -1 : 1));
}

function firstIndexWhere(test) {
  let [low, high] = [0, sorted.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (test(sorted[middle].key)) high = middle;
    else low = middle + 1;
  }
  return low;
}

/** The body of a ListObjectsV2 reply. */
export function listing(query) {
  const prefix = query.get('prefix') ?? '';
  const delimiter = query.get('delimiter');
  const token = query.get('continuation-token');
  const after = token ? Buffer.from(token, 'hex').toString() : (query.get('start-after') ?? '');
  const limit = Math.min(Number(query.get('max-keys') ?? 1000), 1000);
  const entries = [];
  let next = firstIndexWhere((key) => key >= prefix && key > after);
  while (entries.length < limit && sorted[next]?.key.startsWith(prefix)) {
    const { key, entry } = sorted[next++];
    const cut = delimiter ? key.indexOf(delimiter, prefix.length) : -1;
    if (cut < 0) {
      entries.push(entry);
      continue;
    }
    const folder = key.slice(0, cut + delimiter.length);
    entries.push(`<CommonPrefixes><Prefix>${xml(folder)}</Prefix></CommonPrefixes>`);
    while (sorted[next]?.key.startsWith(folder)) next++;
  }
  const truncated = entries.length > 0 && (sorted[next]?.key.startsWith(prefix) ?? false);
  const resume = truncated ? Buffer.from(sorted[next - 1].key).toString('hex') : '';
  return (
    '<?xml version="1.0" encoding="UTF-8"?><ListBucketResult xmlns="http://s3.amazonaws.com/doc/2006-03-01/">' +
    `<Name>${BUCKET}</Name><Prefix>${xml(prefix)}</Prefix><KeyCount>${entries.length}</KeyCount>` +
    `<MaxKeys>${limit}</MaxKeys><IsTruncated>${truncated}</IsTruncated>` +
    (truncated ? `<NextContinuationToken>${resume}</NextContinuationToken>` : '') +
    `${entries.join('')}</ListBucketResult>`
  );
}
