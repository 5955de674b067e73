import type { S3Credentials } from '../../settings.js';

type Bytes = Uint8Array<ArrayBuffer>;

/** Node's hashes answer at once; a browser's make us wait. */
export interface Hashes {
  sha256(text: string): Bytes | Promise<Bytes>;
  hmac(key: Bytes, text: string): Bytes | Promise<Bytes>;
}

export interface UnsignedGet {
  readonly host: string;
  /** Both escaped, and the query sorted by name. */
  readonly path: string;
  readonly query: string;
  /** Those to sign, with names in lower case. */
  readonly headers: Readonly<Record<string, string>>;
  readonly region: string;
  readonly time: number;
}

const HEX = Array.from({ length: 256 }, (_, byte) => byte.toString(16).padStart(2, '0'));
const EMPTY_BODY_HASH = 'e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855';

/**
 * AWS Signature Version 4, for GET alone. AWS's own signer takes longer to load than all the requests of a
 * first query take to sign; the tests hold this one to its output.
 */
export class Signer {
  readonly #hashes: Hashes;
  #derived?: { scope: string; secret: string; key: Promise<Bytes> };
  #last?: { subject: string; headers: Promise<Readonly<Record<string, string>>> };

  constructor(hashes: Hashes) {
    this.#hashes = hashes;
  }

  /** The request's headers with the signature among them. All ranges of one file in one second share it. */
  sign(request: UnsignedGet, credentials: S3Credentials): Promise<Readonly<Record<string, string>>> {
    const subject = JSON.stringify([{ ...request, time: Math.floor(request.time / 1000) }, credentials]);
    if (this.#last?.subject !== subject) this.#last = { subject, headers: this.#sign(request, credentials) };
    return this.#last.headers;
  }

  async #sign(request: UnsignedGet, credentials: S3Credentials): Promise<Record<string, string>> {
    const stamp = new Date(request.time).toISOString().replace(/[-:]|\.\d+/g, '');
    const scope = `${stamp.slice(0, 8)}/${request.region}/s3/aws4_request`;
    const headers: Record<string, string> = {
      ...request.headers,
      'x-amz-content-sha256': EMPTY_BODY_HASH,
      'x-amz-date': stamp,
    };
    if (credentials.sessionToken) headers['x-amz-security-token'] = credentials.sessionToken;

    const signed = Object.entries({ ...headers, host: request.host }).sort(([a], [b]) => (a < b ? -1 : 1));
    const names = signed.map(([name]) => name).join(';');
    const lines = signed.map(([name, value]) => `${name}:${value}\n`).join('');
    const canonical = ['GET', request.path, request.query, lines, names, EMPTY_BODY_HASH].join('\n');
    const toSign = ['AWS4-HMAC-SHA256', stamp, scope, hex(await this.#hashes.sha256(canonical))].join('\n');
    const signature = hex(
      await this.#hashes.hmac(await this.#key(scope, credentials.secretAccessKey), toSign),
    );
    headers.authorization = `AWS4-HMAC-SHA256 Credential=${credentials.accessKeyId}/${scope}, SignedHeaders=${names}, Signature=${signature}`;
    return headers;
  }

  #key(scope: string, secret: string): Promise<Bytes> {
    if (this.#derived?.scope !== scope || this.#derived.secret !== secret) {
      this.#derived = { scope, secret, key: this.#derive(scope, secret) };
    }
    return this.#derived.key;
  }

  async #derive(scope: string, secret: string): Promise<Bytes> {
    let key = new TextEncoder().encode(`AWS4${secret}`);
    for (const part of scope.split('/')) key = await this.#hashes.hmac(key, part);
    return key;
  }
}

function hex(bytes: Uint8Array): string {
  let text = '';
  for (let at = 0; at < bytes.length; at++) text += HEX[bytes[at] as number];
  return text;
}
