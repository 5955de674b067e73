import { createHash } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { packageFile } from '../../base/package-file.js';
import type { Route } from './route.js';

const FOLDER = packageFile('dist/console/');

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

export const ASSET_ROUTES: readonly Route[] = [
  assetRoute('/', 'index.html', 'text/html'),
  assetRoute('/console.js', 'console.js', 'text/javascript'),
  assetRoute('/console.css', 'console.css', 'text/css'),
];

function assetRoute(path: string, file: string, type: string): Route {
  let text: string | undefined;
  let etag: string | undefined;
  const answer: Route['answer'] = async ({ c }) => {
    text ??= await readFile(new URL(file, FOLDER), 'utf8');
    etag ??= `"${createHash('sha256').update(text).digest('base64url')}"`;
    const headers = {
      'content-type': `${type}; charset=utf-8`,
      'content-security-policy': POLICY,
      'x-content-type-options': 'nosniff',
      'referrer-policy': 'no-referrer',
      'cache-control': 'no-cache',
      etag,
    };
    const isKnown = c.env.incoming.headers['if-none-match']?.includes(etag);
    return new Response(isKnown ? null : text, { status: isKnown ? 304 : 200, headers });
  };
  return { path, method: 'GET', gate: 'host', isGlobal: true, answer };
}
