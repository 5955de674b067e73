import { join, resolve } from 'node:path';
import { LitetapError } from '../base/errors.js';
import { Runtime } from '../client/runtime.js';
import type { Outcome } from '../directory/api.js';
import { listDatabases, mapDatabases } from '../directory/index.js';
import { type Source, storeOf } from '../platform/node/open-replica.js';
import { NODE } from '../platform/node/platform.js';
import { prefixedStore } from '../store/prefixed-store.js';
import { ReliableStore } from '../store/reliable-store.js';
import type { VerifyAllOptions, VerifyReport } from './api.js';
import { sendHeartbeat } from './heartbeat.js';
import { liveDatabases } from './live-databases.js';
import { readRequest } from './options.js';
import { verifyDatabase } from './verify.js';

/** Each check has buffers of its own, so fewer run at once than queries do. */
const DEFAULT_CONCURRENCY = 4;

export async function* verifyAll(
  source: Source,
  options: VerifyAllOptions,
): AsyncGenerator<Outcome<VerifyReport>, void> {
  const request = await readRequest(options);
  const runtime = new Runtime(options, NODE);
  const store = await storeOf(source, options.store);
  try {
    const backedUp = new Set(await listDatabases(store, options));
    const live = options.against === undefined ? [] : await liveDatabases(options.against);
    const names = [...new Set([...backedUp, ...live])].sort();
    if (backedUp.size === 0) {
      const usual = "check the path, and that it is a directory replica and not one database's";
      const advice = await new ReliableStore(store).adviceIfEmpty(usual);
      throw new LitetapError('REPLICA_EMPTY', `no databases under ${store.url}; ${advice}`);
    }
    const check = (name: string, signal: AbortSignal) => {
      const against = options.against && join(options.against, name);
      if (!backedUp.has(name)) return noBackup(prefixedStore(store, name).url, against as string);
      const own = { ...options, against, signal, onProgress: undefined };
      return verifyDatabase(prefixedStore(store, name), own, request, runtime);
    };
    const { concurrency = DEFAULT_CONCURRENCY, signal } = options;
    let done = 0;
    let isSound = true;
    for await (const outcome of mapDatabases(names, check, { concurrency, signal })) {
      isSound &&= outcome.ok && outcome.value.status === 'sound';
      yield outcome;
      options.onProgress?.({ step: 'verifying', unit: 'databases', done: ++done, total: names.length });
    }
    if (isSound && request.heartbeat) await sendHeartbeat(request.heartbeat, options);
  } finally {
    await Promise.all([runtime.close(), store.close?.()]);
  }
}

function noBackup(url: string, live: string): VerifyReport {
  const faults = [{ kind: 'differs' as const, file: null, message: `${resolve(live)} has no backup at all` }];
  return { url, status: 'differs', point: null, lastGood: null, faults, unchecked: [], files: 0, bytes: 0 };
}
