import { createHash } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { packageFile } from '../../base/package-file.js';
import type { Exchange } from '../http/exchange.js';

const FOLDER = packageFile('dist/console/');

export const ASSETS = {
  '/': { file: 'index.html', type: 'text/html' },
  '/console.js': { file: 'console.js', type: 'text/javascript' },
  '/console.css': { file: 'console.css', type: 'text/css' },
} as const;

type Asset = (typeof ASSETS)[keyof typeof ASSETS];

// CodeMirror adds its styles inline.
const POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self' 'unsafe-inline'",
  "img-src 'self' data:",
  "connect-src 'self'",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
].join('; ');

const loaded = new Map<Asset, { text: string; etag: string }>();

async function load(asset: Asset) {
  const text = await readFile(new URL(asset.file, FOLDER), 'utf8');
  const content = { text, etag: `"${createHash('sha256').update(text).digest('base64url')}"` };
  loaded.set(asset, content);
  return content;
}

export async function answerAsset(c: Exchange, asset: Asset): Promise<Response> {
  const { text, etag } = loaded.get(asset) ?? (await load(asset));
  const headers = {
    'content-type': `${asset.type}; charset=utf-8`,
    'content-security-policy': POLICY,
    'x-content-type-options': 'nosniff',
    'referrer-policy': 'no-referrer',
    'cache-control': 'no-cache',
    etag,
  };
  const isKnown = c.env.incoming.headers['if-none-match']?.includes(etag);
  return new Response(isKnown ? null : text, { status: isKnown ? 304 : 200, headers });
}
