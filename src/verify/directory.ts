import { join, resolve } from 'node:path';
import type { Outcome } from '../directory/api.js';
import { Fleet, type Member } from '../directory/fleet.js';
import { selectionTest } from '../directory/names.js';
import type { Source } from '../platform/node/open-replica.js';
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
  const { against: folder } = options;
  const live = folder === undefined ? [] : await liveDatabases(folder);
  let isSound = true;
  yield* Fleet.stream(source, options, async function* (fleet) {
    const [backedUp, isSelected] = [new Set(fleet.paths.values()), selectionTest(options)];
    const missing = live.filter((path) => !backedUp.has(path) && isSelected(path));
    const all = [...fleet.paths, ...missing.map((path) => [path, path] as const)];
    const paths = new Map(all.sort(([a], [b]) => (a < b ? -1 : 1)));
    const check = ({ path, store, runtime, options }: Member<VerifyAllOptions>) => {
      const against = folder && join(folder, path);
      if (against && !backedUp.has(path)) return noBackup(store.url, against);
      return verifyDatabase(store, { ...options, against }, request, runtime);
    };
    for await (const outcome of fleet.each(check, {
      step: 'verifying',
      concurrency: DEFAULT_CONCURRENCY,
      paths,
    })) {
      isSound &&= outcome.ok && outcome.value.status === 'sound';
      yield outcome;
    }
  });
  if (isSound && request.heartbeat) await sendHeartbeat(request.heartbeat, options);
}

function noBackup(url: string, live: string): VerifyReport {
  const faults = [{ kind: 'differs' as const, file: null, message: `${resolve(live)} has no backup at all` }];
  return { url, status: 'differs', point: null, lastGood: null, faults, unchecked: [], files: 0, bytes: 0 };
}
