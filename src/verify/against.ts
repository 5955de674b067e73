// Compares the copy with the live database, and moves the copy on as the backup catches up.
import { resolve } from 'node:path';
import { LitetapError } from '../base/errors.js';
import { LATEST } from '../base/point.js';
import { chooseFormat, type FileFault, type Listing, type Size, type State } from '../formats/format.js';
import { type Backup, pointOf } from '../platform/node/backup.js';
import { relisting } from '../replica/relisting.js';
import type { Fault, LiveComparison } from './api.js';
import { compareWithLive } from './database/index.js';
import type { ScratchFile } from './scratch-file.js';

interface Start {
  readonly listing: Listing;
  readonly state: State;
  readonly size: Size;
  /** Whether later points count too. */
  readonly mayAdvance: boolean;
}

export async function compareAgainst(
  backup: Backup,
  copy: ScratchFile,
  path: string,
  { listing, state, size, mayAdvance }: Start,
): Promise<{ comparison: LiveComparison; faults: Fault[] }> {
  const { wait } = backup.options;
  let damage: readonly FileFault[] = [];
  let points = 1;
  const report = () => backup.progress('comparing', 'points')(points++);

  const step = async (retries: number) => {
    let next = retries > 0 ? undefined : listing.pointAfter(state);
    if (!next) {
      listing = await chooseFormat(await backup.listings(), LATEST);
      next = listing.pointAfter(state);
    }
    if (!next) return undefined;
    const checked = await listing.check(next, { quick: false, all: false, confirm: true, output: copy });
    damage = checked.faults;
    if (!checked.state || !checked.size) return undefined;
    if (checked.size.pageSize !== size.pageSize)
      throw new LitetapError(
        'UNSUPPORTED',
        "the database's page size changed during the comparison; run it again",
      );
    state = checked.state;
    return checked.size;
  };
  const advance = async () => {
    if (damage.length > 0) return undefined;
    const written = copy.watchWrites(size.pageSize);
    const reached = await relisting(step);
    if (reached) report();
    return reached && { pageCount: reached.pageCount, pages: Uint32Array.from(written) };
  };

  report();
  const { equal, differences, tables } = await compareWithLive(
    path,
    { fd: copy.handle.fd, ...size },
    {
      pool: backup.opened.runtime.pool,
      wait,
      tempDir: copy.folder,
      signal: backup.signal,
      advance: mayAdvance ? advance : undefined,
    },
  );
  return {
    comparison: { file: resolve(path), equal, point: pointOf(state), tables },
    faults: [...damage, ...differences.map((message) => ({ kind: 'differs' as const, file: null, message }))],
  };
}
