// Buckets set up with the CORS rule and the policy that the docs print.
import { execFile } from 'node:child_process';
import { readdir, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { PutBucketCorsCommand, PutBucketPolicyCommand, PutObjectCommand } from '@aws-sdk/client-s3';
import { fixture } from '../../support/fixtures.mjs';
import type { startS3 } from '../../support/servers/s3.mjs';
import { ROOT } from './site.js';

type S3 = Awaited<ReturnType<typeof startS3>>;

export const ROLE = 'arn:aws:iam:::role/dashboard';

/** `reader` is `*` or a role. Without `origins` there is no CORS rule. */
export async function createBucket(
  s3: S3,
  Bucket: string,
  reader: string,
  origins?: string[],
): Promise<void> {
  const [cors = '', policy = ''] = await Promise.all(
    ['docs/stores.md', 'docs/browser.md'].map(
      async (page) => /```json\n(.*?)```/s.exec(await readFile(join(ROOT, page), 'utf8'))?.[1],
    ),
  );
  await s3.createBucket(Bucket);
  const Policy = policy.replaceAll('my-bucket', Bucket).replaceAll('"AWS": "*"', `"AWS": "${reader}"`);
  await s3.client.send(new PutBucketPolicyCommand({ Bucket, Policy }));
  if (!origins) return;
  const CORSConfiguration = JSON.parse(
    cors.replace('["https://dashboard.example.com"]', JSON.stringify(origins)),
  );
  await s3.client.send(new PutBucketCorsCommand({ Bucket, CORSConfiguration }));
}

/** Copies a committed replica to `path`, and gives its URL. */
export async function upload(s3: S3, Bucket: string, path: string, name: string): Promise<string> {
  const folder = fixture(name).path;
  for (const key of await readdir(folder, { recursive: true })) {
    if (!key.endsWith('.ltx')) continue;
    const Body = await readFile(join(folder, key));
    await s3.client.send(new PutObjectCommand({ Bucket, Key: `${path}/${key}`, Body }));
  }
  return s3.url(Bucket, path);
}

/** A role with no rights but those that a bucket's policy gives it. */
export async function createRole(s3: S3): Promise<void> {
  const Statement = [
    { Effect: 'Allow', Principal: { AWS: ['arn:aws:iam:::user/test'] }, Action: ['sts:AssumeRole'] },
  ];
  const trust = JSON.stringify({ Version: '2012-10-17', Statement });
  await s3.admin('role', 'create', '--role-name=dashboard', `--assume-role-policy-doc=${trust}`);
}

export async function assumeRole(s3: S3) {
  const { stdout } = await promisify(execFile)('curl', [
    ...['--silent', '--show-error', '--fail', '--noproxy', '*', '--aws-sigv4', 'aws:amz:us-east-1:sts'],
    ...['--user', `${s3.accessKeyId}:${s3.secretAccessKey}`, `${s3.endpoint}/`],
    ...['--data', `Action=AssumeRole&Version=2011-06-15&RoleSessionName=page&RoleArn=${ROLE}`],
  ]);
  const field = (name: string) => new RegExp(`<${name}>(.*?)<`).exec(stdout)?.[1] ?? '';
  return {
    accessKeyId: field('AccessKeyId'),
    secretAccessKey: field('SecretAccessKey'),
    sessionToken: field('SessionToken'),
    expiration: field('Expiration'),
  };
}
