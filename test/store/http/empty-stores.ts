// Each store that speaks HTTP, on one mock server.
import type { Handler } from '../helpers.js';

export const emptyListing: Handler = ({ method, url = '' }, response) => {
  if (method === 'PROPFIND') return response.writeHead(404).end();
  if (url.includes('/storage/v1/')) return response.end('{}');
  if (!url.includes('comp=list')) return response.end('<ListBucketResult></ListBucketResult>');
  return response
    .setHeader('content-type', 'application/xml')
    .end('<EnumerationResults><Blobs/></EnumerationResults>');
};

export const urlsAt = (origin: string) => [
  `s3://bucket/db?endpoint=${origin}`,
  `gs://bucket/db?endpoint=${origin}`,
  `abs://account@bucket/db?endpoint=${origin}`,
  `${origin.replace('http', 'webdav')}/db`,
];
