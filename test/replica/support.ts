import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import type { Database, Status } from '../../src/client/api.js';
import { Handle } from '../../src/client/handle.js';

/** Polls as the timer does, where `refresh()` always lists. */
export async function pollRoutinely(db: Database, times = 1): Promise<Status> {
  for (let poll = 0; poll < times; poll++)
    await Handle.withReplica(db, ({ replica }) => replica.pacer.poll());
  return db.status();
}

/** A path in a folder that is removed when the test ends. */
export async function outputPath(): Promise<string> {
  const folder = await mkdtemp(join(tmpdir(), 'litetap-'));
  onTestFinished(() => rm(folder, { recursive: true }));
  return join(folder, 'out.db');
}
