import { execFile } from 'node:child_process';
import { inspect, promisify } from 'node:util';
import { beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { openStore } from '../../../../src/store/open-store.js';
import type { StoreSettings } from '../../../../src/store/settings.js';
import type { Store } from '../../../../src/store/store.js';
import { describeStore, expectRange, noise, only, putOnce, reliable } from '../../../store/conformance.js';
import { startTcpProxy } from '../../../support/servers/tcp-proxy.mjs';
import { type BackEnd, WRONG_SECRET } from '../back-ends.js';

type Open = (url: string, settings: StoreSettings) => Store | Promise<Store>;

/** What every `Store` must do, and what one that has a connection must do too. */
export function describeConnection(name: string, backEnd: () => BackEnd, open: Open = openStore): void {
  describe(name, () => connectionTests(name, backEnd, open));
}

function connectionTests(name: string, backEnd: () => BackEnd, open: Open): void {
  let server: BackEnd;
  beforeAll(() => {
    server = backEnd();
  });

  const subject = () => ({
    ...server,
    id: server.port,
    open: (path: string) => open(server.url(path, server.port), server.settings),
  });
  describeStore(subject);

  async function throughProxy(path: string, bytes: Uint8Array) {
    await putOnce(subject(), path, { file: bytes });
    const proxy = await startTcpProxy(server.port);
    onTestFinished(() => proxy.stop());
    const store = reliable(await open(server.url(path, proxy.port), server.settings));
    return { proxy, store, object: await only(store) };
  }

  test('shows progress while it lists folders', async () => {
    await server.put('progress/app.db/file', noise(1));
    const store = await open(server.url('progress', server.port), server.settings);
    onTestFinished(() => store.close?.());
    const onProgress = vi.fn();
    expect(await store.folders?.('', { onProgress })).toEqual(['app.db']);
    expect(onProgress).toHaveBeenCalled();
  });

  test('fetches little more than the range', async () => {
    const all = noise(8_000_000);
    const { proxy, store, object } = await throughProxy('large', all);
    proxy.received = 0;
    await expectRange(store, object, all, 6_000_000, 4096);
    // NATS sends a whole chunk of 128 KiB.
    expect(proxy.received).toBeLessThan(name.startsWith('nats') ? 200_000 : 10_000);
  });

  test('resumes a read whose connection is cut', async () => {
    const all = noise(8_000_000);
    const { proxy, store, object } = await throughProxy('large', all);
    proxy.received = 0;
    proxy.cutAt = 6_000_000;
    await expectRange(store, object, all, 10, all.length - 10);
    expect(store.counts.errors).toBeGreaterThan(0);
    expect(store.counts.bytes).toBe(all.length - 10);
  });

  test('comes back after its idle connections are dropped', async () => {
    const { proxy, store, object } = await throughProxy('dropped', noise(100));
    proxy.drop();
    await expectRange(store, object, noise(100), 1, 50);
    proxy.drop();
    expect(await store.list('')).toEqual([object]);
  });

  test('says that a server that is away is worth retrying', async () => {
    const proxy = await startTcpProxy(server.port);
    await proxy.stop();
    const store = reliable(await open(server.url('away', proxy.port), server.settings), 2);
    await expect(store.list('')).rejects.toMatchObject({
      code: 'STORE_UNAVAILABLE',
      message: expect.stringContaining('127.0.0.1'),
    });
    expect(store.counts.errors).toBe(2);
  });

  // A client belongs to its caller, connections and all.
  const ownsConnections = !name.includes('S3Client');

  if (ownsConnections) {
    test('lets a process end once closed, having printed nothing', async () => {
      await server.put('exit/file', noise(300_000));
      const module = (path: string) =>
        `await import('${new URL(`../../../../dist/store/${path}`, import.meta.url)}')`;
      const script = `const { ReliableStore } = ${module('reliable-store.js')};
      const { ${open.name}: open } = ${module(open === openStore ? 'open-store.js' : 'backends/s3/fetch-store.js')};
      const store = new ReliableStore(await open(...JSON.parse(process.argv[1])));
      const [object] = await store.list('');
      await store.read(object, { offset: 1, length: 10 });
      store.read(object, { offset: 1, length: 299_000 }).catch(() => {});
      await store.close();`;
      const target = JSON.stringify([server.url('exit', server.port), server.settings]);
      const output = await promisify(execFile)(process.execPath, [
        '--input-type=module',
        '-e',
        script,
        target,
      ]);
      expect(output).toEqual({ stdout: '', stderr: '' });
    });
  }

  // fetch shares its sockets with the whole process, and lets idle ones expire.
  if (ownsConnections && !name.includes('fetch')) {
    test('leaves no connection open once closed', async () => {
      const { proxy, store } = await throughProxy('closed', noise(100));
      await store.close();
      await expect.poll(proxy.connections, { timeout: 10_000 }).toBe(0);
    });
  }

  if (!name.startsWith('gs')) {
    test('refuses wrong credentials at once, and shows no secret', async () => {
      const url = server.url('denied', server.port);
      const store = reliable(await open(url, { ...server.settings, ...server.wrongSettings }));
      const error = await store.list('').catch((failure: unknown) => failure);
      expect(error).toMatchObject({ code: 'STORE_DENIED', message: expect.stringContaining('check') });
      expect(store.counts.errors).toBe(1);
      expect(inspect([error, store.url], { depth: 10 })).not.toMatch(
        new RegExp(`${WRONG_SECRET}|test.{1,3}pass`),
      );
    });
  }

  if (!/^sftp|^webdav/.test(name)) {
    test('tells a missing bucket from an empty replica', async () => {
      const store = reliable(await open(server.noSuchBucket ?? '', server.settings));
      await expect(store.list('')).rejects.toMatchObject({
        code: 'STORE_MISCONFIGURED',
        message: expect.stringContaining('nowhere'),
      });
      expect(store.counts.errors).toBe(1);
    });
  }
}
