// A server under test control, and a plain HTTP client for it.
import { type IncomingHttpHeaders, type IncomingMessage, request } from 'node:http';
import { createInterface } from 'node:readline';
import { text } from 'node:stream/consumers';
import { afterAll, expect, onTestFinished } from 'vitest';
import { type ServeOptions, serve } from '../../src/server/serve.js';
import type { Store } from '../../src/store/store.js';
import type { MemoryStore } from '../support/memory-store.js';

export const FOREVER =
  'with recursive n(i) as (select 1 union all select i + 1 from n) select count(*) from n';
export const PATIENT = { timeout: 30_000, interval: 10 };

type Headers = Record<string, string>;
type Json = ReturnType<typeof JSON.parse>;

export interface Reply {
  readonly status: number | undefined;
  readonly headers: IncomingHttpHeaders;
  /** Parsed, if it is JSON. */
  readonly body: Json;
}

/** On `node:http`, since `fetch` would tidy paths and drop a Host header. */
export class Client {
  constructor(readonly url: string) {}

  begin(method: string, path: string, body?: unknown, headers: Headers = {}) {
    const sent = request(this.url, { method, path, headers, agent: false });
    const response = new Promise<IncomingMessage>((resolve, reject) => {
      sent.on('response', resolve).on('error', reject);
    });
    response.catch(() => undefined);
    sent.end(typeof body === 'object' ? JSON.stringify(body) : body);
    return { response, leave: () => void sent.destroy() };
  }

  async send(...args: Parameters<Client['begin']>): Promise<Reply> {
    const response = await this.begin(...args).response;
    const { statusCode: status, headers } = response;
    const body = await text(response);
    return {
      status,
      headers,
      body: headers['content-type'] === 'application/json' && body ? JSON.parse(body) : body,
    };
  }

  get(path: string, headers?: Headers): Promise<Reply> {
    return this.send('GET', path, undefined, headers);
  }

  post(path: string, body: unknown, headers?: Headers): Promise<Reply> {
    return this.send('POST', path, body, headers);
  }

  query(sql: string, fields?: object, headers?: Headers): Promise<Reply> {
    return this.post('/query', { sql, ...fields }, headers);
  }

  async metric(series: string): Promise<number> {
    const lines: string[] = (await this.get('/metrics')).body.split('\n');
    return Number(lines.find((line) => line.startsWith(`litetap_${series} `))?.split(' ')[1]);
  }

  async untilMetric(series: string, value: number): Promise<void> {
    await expect.poll(() => this.metric(series), PATIENT).toBe(value);
  }

  /** Opens a stream of server-sent events. `next` skips events of other kinds, and gives undefined at the end. */
  async events(...args: Parameters<Client['begin']>) {
    const { response, leave } = this.begin(...args);
    const input = await response;
    expect(input.headers['content-type']).toBe('text/event-stream');
    input.on('error', () => undefined);
    const lines = createInterface({ input })
      .on('error', () => undefined)
      [Symbol.asyncIterator]();
    const next = async (kind: string): Promise<Json> => {
      for (let event = '', line = await lines.next(); !line.done; line = await lines.next()) {
        if (line.value.startsWith('event: ')) event = line.value.slice('event: '.length);
        if (line.value.startsWith('data: ') && event === kind)
          return JSON.parse(line.value.slice('data: '.length));
      }
    };
    return { next, leave };
  }
}

const DEFAULTS = { port: 0, pollInterval: 20, wait: 0, retry: { backoff: 1 }, drainTimeout: 0, token: '' };

/** One server for all of a file's tests that leave it as they found it, which spares starting a worker for each. */
export async function share(source: string): Promise<Client> {
  const server = await serve(source, { ...DEFAULTS, pollInterval: 1000 });
  afterAll(() => server.close());
  return new Client(server.url);
}

/** A server that closes when the test ends. */
export async function start(source: Store | string, options?: ServeOptions) {
  const server = await serve(source, { ...DEFAULTS, ...options });
  onTestFinished(() => server.close());
  return Object.assign(new Client(server.url), { close: server.close, reloadPolicy: server.reloadPolicy });
}

export function refusal({ status, body }: Reply): string {
  return `${status} ${(body.error ?? body).code}`;
}

/** Holds back the store's reads until the returned function is called. */
export function holdReads(store: MemoryStore): () => void {
  let release = () => {};
  const released = new Promise<undefined>((resolve) => {
    release = () => resolve(undefined);
  });
  store.intercept = ({ operation }) => (operation === 'read' ? released : undefined);
  return release;
}
