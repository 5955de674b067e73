import { once } from 'node:events';
import { mkdtemp, rm } from 'node:fs/promises';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { beforeEach, expect, onTestFinished, vi } from 'vitest';

export type Handler = (request: IncomingMessage, response: ServerResponse, index: number) => unknown;

/** A loopback HTTP server that lasts as long as the test. */
export async function mockServer(
  handler: Handler,
): Promise<{ origin: string; host: string; requests: IncomingMessage[] }> {
  const requests: IncomingMessage[] = [];
  const server = createServer((request, response) => handler(request, response, requests.push(request) - 1));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    server.close().closeAllConnections();
  });
  const host = `127.0.0.1:${(server.address() as AddressInfo).port}`;
  return { origin: `http://${host}`, host, requests };
}

/** Hides this machine's own cloud settings from each test in the file. */
export function useCleanEnvironment(): void {
  beforeEach(() => {
    for (const name of Object.keys(process.env)) {
      if (/^(AWS|LITESTREAM|OSS|AZURE|GOOGLE|STORAGE|SSH)_|_proxy$/i.test(name)) vi.stubEnv(name, undefined);
    }
    setEnvironment({
      AWS_EC2_METADATA_DISABLED: 'true',
      AWS_CONFIG_FILE: '/dev/null',
      AWS_SHARED_CREDENTIALS_FILE: '/dev/null',
    });
    return () => void vi.unstubAllEnvs();
  });
}

export function setEnvironment(variables: Record<string, string>): void {
  for (const [name, value] of Object.entries(variables)) vi.stubEnv(name, value);
}

/** Matches a `LitetapError` by its code and a part of its message. */
export function errorWith(code: string, text = '') {
  return expect.objectContaining({ code, message: expect.stringContaining(text) });
}

export async function scratchFolder(): Promise<string> {
  const folder = await mkdtemp(join(tmpdir(), 'litetap-store-'));
  onTestFinished(() => rm(folder, { recursive: true, force: true }));
  return folder;
}
