// The callbacks that a connection has one of: its authorizer, its progress handler, and the one for a missing collation.
import type { Failures } from './failures.js';
import type { FunctionOwner } from './functions/bridge.js';
import type { Profile, Progress } from './profile.js';
import type { Sqlite } from './sqlite.js';
import { attempt } from './vfs/backend.js';

const [ALLOW, DENY, IGNORE] = [0, 1, 2];

export interface Hooks extends Pick<Profile, 'authorize' | 'progress'> {
  collationNeeded(name: string): void;
}

interface Bound extends Hooks {
  readonly failures: Failures;
}

export function setHooks({ failures, cleanUps }: FunctionOwner, hooks: Hooks): void {
  const { sqlite, db } = failures;
  const { module } = sqlite;
  // wa-sqlite files a callback under the address of a flag that says whether it is async.
  const key = sqlite.keep({ ...hooks, failures }, module._sqlite3_malloc(4));
  cleanUps.push(() => {
    sqlite.release(key);
    module.deleteCallback(key);
    module._sqlite3_free(key);
  });
  const { progress } = hooks;
  if (progress) {
    module.HEAP32[key >>> 2] = Number(progress.isAsync ?? false);
    module.setCallback(key, () => shouldStop(progress, failures));
    module._libprogress_progress_handler(db, progress.ops, 1, key);
  }
  if (sqlite.isBorrowed) return;
  const { authorize, collationNeeded } = sqlite.shared(createCallbacks);
  if (hooks.authorize) module._sqlite3_set_authorizer(db, authorize, key);
  module._sqlite3_collation_needed(db, key, collationNeeded);
}

function shouldStop(progress: Progress, failures: Failures): number | Promise<number> {
  const stops = attempt(
    () => progress.mustStop(),
    (error) => Boolean(failures.note(error)),
  );
  const answer = (isStopped: boolean) => Number(isStopped || failures.pending !== undefined);
  return progress.isAsync ? Promise.resolve(stops).then(answer) : answer(stops === true);
}

function createCallbacks(sqlite: Sqlite) {
  const { module, values } = sqlite;
  const guarded = (key: number, work: (bound: Bound) => number) => {
    const bound = sqlite.kept<Bound>(key);
    try {
      return work(bound);
    } catch (error) {
      bound.failures.note(error);
      return DENY;
    }
  };
  const authorize = (key: number, action: number, ...texts: number[]) => {
    const names = (position: number) => (texts[position] ? values.text(texts[position]) : undefined);
    return guarded(key, (bound) => (bound.authorize?.(action, names) === 'ignore' ? IGNORE : ALLOW));
  };
  const collationNeeded = (key: number, _db: number, _encoding: number, name: number) =>
    void guarded(key, (bound) => bound.collationNeeded(values.text(name)) ?? ALLOW);
  return {
    authorize: module.addFunction(authorize, 'iiiiiii'),
    collationNeeded: module.addFunction(collationNeeded, 'viiii'),
  };
}
