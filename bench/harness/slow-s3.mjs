import { execFileSync, fork } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

export const BUCKET = 'bench';
/** The ways to the store. Unless a line is `shared`, each request has all of its speed. */
export const LINES = {
  near: { latencyMs: 20, bytesPerMs: 90_000 },
  tls: { latencyMs: 20, bytesPerMs: 90_000 },
  slow: { latencyMs: 60, bytesPerMs: 6000, shared: true },
};

/** Milliseconds on the system's monotonic clock, which all processes share (Python's too). */
export function now() {
  return Number(process.hrtime.bigint()) / 1e6;
}

/** The longest chain of requests in which each began after the one before had ended. */
function roundTrips(requests) {
  let count = 0;
  let free = 0;
  for (const request of requests.toSorted((a, b) => a.end - b.end)) {
    if (request.start < free) continue;
    count++;
    free = request.end;
  }
  return count;
}

/** Writes `key.pem` and a self-signed `cert.pem` to a new folder. */
function makeCertificate() {
  const folder = mkdtempSync(join(tmpdir(), 'litetap-bench-tls-'));
  const request = 'req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out cert.pem -days 2 -subj /CN=bench';
  execFileSync('openssl', [...request.split(' '), '-addext', 'subjectAltName=IP:127.0.0.1'], {
    cwd: folder,
    stdio: 'pipe',
  });
  return folder;
}

/** A read-only S3 on loopback, in a process of its own, that is as slow as a distant one. */
export class SlowS3 {
  #child;
  #ports;
  #secure;
  #calls = Promise.resolve();

  static async start() {
    const child = fork(new URL('s3-server.mjs', import.meta.url));
    const [ports] = await once(child, 'message');
    return new SlowS3(child, ports);
  }

  constructor(child, ports) {
    this.#child = child;
    this.endpoint = `http://127.0.0.1:${ports.near}`;
    this.#ports = ports;
    /** A whole environment for a client: ours, with the user's own store settings replaced. */
    this.env = {
      ...Object.fromEntries(Object.entries(process.env).filter(([name]) => !/^(AWS|LITESTREAM)_/.test(name))),
      AWS_ACCESS_KEY_ID: 'bench',
      AWS_SECRET_ACCESS_KEY: 'bench',
      AWS_REGION: 'us-east-1',
      AWS_EC2_METADATA_DISABLED: 'true',
    };
  }

  /**
   * Serves the files now in `folder` (a file replica, or a tree of them) under `name`, in S3's key layout,
   * and gives the replica URL. Files past the TXID `upTo` are left out. Call it again to show new files.
   */
  async serve(name, folder, { upTo, line = 'near' } = {}) {
    await this.#call('serve', name, folder, upTo);
    const endpoint = line === 'tls' ? await this.#secureEndpoint() : `http://127.0.0.1:${this.#ports[line]}`;
    return `s3://${BUCKET}/${name}?endpoint=${endpoint}&region=us-east-1`;
  }

  /** Serves a web page's `folder` from the store's own origin, without delay, and gives its address. */
  async servePage(folder) {
    await this.#call('servePage', folder);
    return `${this.endpoint}/index.html`;
  }

  /** Each request that began between two readings of `now()`: `{ kind, key, range, start, end, bytes }`. */
  requests(from, to = now()) {
    return this.#call('requests', from, to);
  }

  /** Their totals. `requests` includes `lists`; `bytes` are those of the bodies sent. */
  async traffic(from, to) {
    const requests = await this.requests(from, to);
    return {
      requests: requests.length,
      lists: requests.filter((request) => request.kind === 'LIST').length,
      bytes: requests.reduce((sum, request) => sum + request.bytes, 0),
      roundTrips: roundTrips(requests),
    };
  }

  stop() {
    this.#child.disconnect();
    if (this.#secure) rmSync(this.#secure.folder, { recursive: true });
  }

  async #secureEndpoint() {
    if (!this.#secure) {
      const folder = makeCertificate();
      this.#secure = { folder, port: await this.#call('listenWithTls', folder) };
      const certificate = join(folder, 'cert.pem');
      // Node reads the first, and Go the second.
      Object.assign(this.env, { NODE_EXTRA_CA_CERTS: certificate, SSL_CERT_FILE: certificate });
    }
    return `https://127.0.0.1:${this.#secure.port}`;
  }

  #call(method, ...args) {
    this.#calls = this.#calls.then(async () => {
      this.#child.send({ method, args });
      const [reply] = await once(this.#child, 'message');
      return reply.result;
    });
    return this.#calls;
  }
}
