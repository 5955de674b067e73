import { readFile } from 'node:fs/promises';
import { fileURLToPath } from 'node:url';
import { PutBucketCorsCommand, PutObjectCommand } from '@aws-sdk/client-s3';
import { build } from 'esbuild';
import { expect, onTestFinished } from 'vitest';
import { errorWith, mockServer } from '../../../store/helpers.js';
import { launchChromium, openPage } from '../../../support/chromium.mjs';
import type { startS3 } from '../../../support/servers/s3.mjs';

const PAGE_SCRIPT = `
  import { ReliableStore } from './reliable-store.js';
  import { createFetchS3Store } from './backends/s3/fetch-store.js';
  globalThis.readRange = async (url, settings) => {
    const store = new ReliableStore(createFetchS3Store(url, settings));
    try {
      const [object] = await store.list('');
      return new TextDecoder().decode(await store.read(object, { offset: 2, length: 3 }));
    } catch ({ code, message }) {
      return { code, message };
    }
  };`;

export async function expectCorsRuleToWork(s3: Awaited<ReturnType<typeof startS3>>): Promise<void> {
  const browser = await launchChromium();
  onTestFinished(() => browser.close());
  const Bucket = 'cors';
  const put = (Body: string) => s3.client.send(new PutObjectCommand({ Bucket, Key: 'app.db/a é', Body }));
  await s3.createBucket(Bucket);
  await put('0123456789');

  const resolveDir = fileURLToPath(new URL('../../../../src/store', import.meta.url));
  const { outputFiles } = await build({
    stdin: { contents: PAGE_SCRIPT, resolveDir },
    bundle: true,
    write: false,
  });
  const { origin } = await mockServer((_, response) =>
    response.setHeader('content-type', 'text/html').end(`<script>${outputFiles[0]?.text}</script>`),
  );
  const { page } = await openPage(browser, origin);
  const keys = { accessKeyId: s3.accessKeyId, secretAccessKey: s3.secretAccessKey };
  const read = (path = 'app.db', more = {}) =>
    page.evaluate(`readRange(...${JSON.stringify([s3.url(Bucket, path), { ...keys, ...more }])})`);
  expect(await read()).toEqual(errorWith('STORE_MISCONFIGURED', `CORS rule that allows GET from ${origin}`));

  const manual = await readFile(new URL('../../../../docs/stores.md', import.meta.url), 'utf8');
  const rules = /```json(.*?)```/s.exec(manual)?.[1]?.replace('https://dashboard.example.com', origin) ?? '';
  await s3.client.send(new PutBucketCorsCommand({ Bucket, CORSConfiguration: JSON.parse(rules) }));
  expect(await read()).toBe('234');
  await put('abcdefghij');
  expect(await read()).toBe('cde');

  const secret = Buffer.alloc(32, 0xfb);
  const encrypted = { Bucket, Key: 'secret.db/a', Body: 'encrypted', SSECustomerAlgorithm: 'AES256' };
  await s3.client.send(new PutObjectCommand({ ...encrypted, SSECustomerKey: secret.toString('base64') }));
  expect(await read('secret.db', { sseCustomerKey: secret.toString('base64') })).toBe('cry');
}
