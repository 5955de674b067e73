import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished, vi } from 'vitest';
import type { Database, Status } from '../../src/client/api.js';
import { Replica } from '../../src/replica/replica.js';

/** The replica behind a handle, which shows itself when the handle asks it for its counts. */
export function replicaBehind(db: Database): Replica {
  const stats = vi.spyOn(Replica.prototype, 'stats');
  db.stats();
  const [replica] = stats.mock.contexts;
  stats.mockRestore();
  return replica as Replica;
}

/** Polls as the timer does, where `refresh()` always lists. */
export async function pollRoutinely(db: Database, times = 1): Promise<Status> {
  for (let poll = 0; poll < times; poll++) await replicaBehind(db).pacer.poll();
  return db.status();
}

/** A path in a folder that is removed when the test ends. */
export async function outputPath(): Promise<string> {
  const folder = await mkdtemp(join(tmpdir(), 'litetap-'));
  onTestFinished(() => rm(folder, { recursive: true }));
  return join(folder, 'out.db');
}
