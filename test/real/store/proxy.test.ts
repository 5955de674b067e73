import { once } from 'node:events';
import { readFile } from 'node:fs/promises';
import { createServer as createProxy } from 'node:http';
import { createServer } from 'node:https';
import { type AddressInfo, connect, type Server } from 'node:net';
import { inspect } from 'node:util';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { openStore } from '../../../src/store/open-store.js';
import { reliable } from '../../store/conformance.js';
import { errorWith, setEnvironment, useCleanEnvironment } from '../../store/helpers.js';
import { emptyListing, urlsAt } from '../../store/http/empty-stores.js';
import { makeCertificate } from '../../support/servers/certificate.mjs';
import { ServerProcesses } from '../../support/servers/process.mjs';

useCleanEnvironment();

describe('HTTPS_PROXY', () => {
  let folder: ServerProcesses;
  let files: { cert: string; key: string };
  beforeAll(async () => {
    folder = new ServerProcesses('proxy');
    files = await makeCertificate(folder);
  });
  afterAll(() => folder.stop());

  async function listen(server: Server): Promise<number> {
    await once(server.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => void server.close());
    return (server.address() as AddressInfo).port;
  }

  /** Every tunnel leads to one server on loopback. */
  async function useProxy(status = 200): Promise<string[]> {
    const tls = { cert: await readFile(files.cert), key: await readFile(files.key) };
    const port = await listen(createServer(tls, (request, response) => emptyListing(request, response, 0)));
    const tunnels: string[] = [];
    const proxy = createProxy().on('connect', ({ url = '' }, client) => {
      tunnels.push(url);
      client.on('error', () => {}).write(`HTTP/1.1 ${status} Reply\r\n\r\n`);
      if (status !== 200) return client.end();
      return client.pipe(connect(port, '127.0.0.1').on('error', () => {})).pipe(client);
    });
    setEnvironment({ HTTPS_PROXY: `http://me:hunter2@127.0.0.1:${await listen(proxy)}` });
    return tunnels;
  }

  test.each(urlsAt('https://store.test'))('%s keeps one tunnel, and checks the certificate', async (url) => {
    const tunnels = await useProxy();
    const store = reliable(await openStore(url, { anonymous: true, rootCas: [files.cert] }));
    for (let poll = 0; poll < 3; poll++) {
      expect(await store.list('')).toEqual([]);
      await new Promise(setImmediate);
    }
    expect(tunnels).toEqual(['store.test:443']);
    await expect(reliable(await openStore(url, { anonymous: true })).list('')).rejects.toEqual(
      errorWith('STORE_MISCONFIGURED', 'authority'),
    );
  });

  test.each(urlsAt('https://store.test'))(
    "%s never takes the proxy's refusal for the server's",
    async (url) => {
      for (const [status, code] of [
        [404, 'STORE_MISCONFIGURED'],
        [407, 'STORE_MISCONFIGURED'],
        [503, 'STORE_UNAVAILABLE'],
      ] as const) {
        await useProxy(status);
        const error = await reliable(await openStore(url, { anonymous: true }), 1)
          .list('')
          .catch((failure: unknown) => failure);
        expect(error).toEqual(errorWith(code, `refused the request (HTTP ${status})`));
        expect(inspect(error, { depth: 10 })).not.toContain('hunter2');
      }
    },
  );
});
