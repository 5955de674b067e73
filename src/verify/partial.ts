// A check of what came after a point, and of a sample of the rest. It keeps no copy of the database.

import { hasCode, LitetapError } from '../base/errors.js';
import { formatTarget } from '../base/point.js';
import { type Size, totalSize, unionOf } from '../formats/format.js';
import { FileError } from '../formats/ltx/errors.js';
import type { Backup } from '../platform/node/backup.js';
import { newDemand } from '../replica/pages/frame-buffer.js';
import type { View } from '../replica/view.js';
import { lockPage } from '../sqlite/header.js';
import type { Coverage } from './api.js';
import { checkPages, type Findings } from './database/index.js';
import type { Inspector } from './inspector.js';
import type { Request } from './options.js';

const count = (number: number) => number.toLocaleString('en-US');

export function partialInspector(backup: Backup, { since, sample }: NonNullable<Request['part']>): Inspector {
  const { replica, signal } = backup;
  // Chosen once, so that the search for the last good point looks at the same part.
  const part = { since, sample, sampleStart: Math.random() };
  return async (listing, target, { step, ...extent }) => {
    if (!listing.ltxFiles) {
      const why = `a Litestream ${listing.format} replica can only be read whole`;
      throw new LitetapError('UNSUPPORTED', `${why}, so it cannot be checked with since or sample`);
    }
    backup.warmUp();
    const onBytes = backup.progress(step ?? 'checking files', 'bytes');
    const checked = await listing.check(target, { ...extent, quick: false, part, onBytes });
    const { size, part: read } = checked;
    if (!size || !read) return checked;

    const sampled = sampledRanges(size.pageCount, sample, part.sampleStart);
    const pages = unionOf(size.pageCount, [
      read.changed,
      ...sampled.map((range) => pagesIn(range, size.pageSize)),
    ]);
    const faults = [...checked.faults];
    let findings: Findings | undefined;
    let view: View | undefined;
    try {
      const { opened, damaged } = await replica.opener.openAll(read.plan);
      if (damaged[0]) throw damaged[0].error;
      const state = backup.viewOf(opened);
      const demand = { ...newDemand(), scanning: true };
      const readPages = (numbers: readonly number[]) => {
        replica.pages.prefetch(state, numbers, demand);
        return Promise.all(numbers.map((page) => replica.pages.read(state, page, demand)));
      };
      const onProgress = backup.progress(step ?? 'checking pages', 'pages');
      findings = await checkPages({ ...size, read: readPages }, pages, { signal, onProgress });
      if (findings.faults.length === 0) findings.faults.push(...(await schemaFaults(backup, state)));
      view = state;
    } catch (error) {
      if (!hasCode(error, 'REPLICA_CORRUPT')) throw error;
      const { file, problem } = error instanceof FileError ? error : { file: null, problem: error.message };
      faults.push({ kind: 'file', file, message: problem });
    }
    const coverage: Coverage = {
      since: since ? formatTarget(since) : null,
      files: read.plan.map((file) => ({ file: file.key, size: file.size, whole: read.isWhole(file) })),
      pageCount: size.pageCount,
      changedPages: read.changed.length,
      sampledPages: sampled,
      checkedPages: findings ? pages.length : 0,
      bytesRead: replica.store.counts.bytes,
    };
    return {
      ...checked,
      faults,
      unchecked: [...checked.unchecked, ...leftOut(coverage, size)],
      findings,
      isUnreadable: !view,
      coverage,
      view: view && (async () => view),
      fileOf: (page) => view?.layout.fileOf(page)?.object,
    };
  };
}

async function schemaFaults(backup: Backup, view: View): Promise<Findings['faults']> {
  try {
    await backup.sql(view).get('select count(*) from sqlite_schema');
    return [];
  } catch (error) {
    if (!hasCode(error, 'DATABASE_CORRUPT')) throw error;
    return [{ message: error.message, page: null }];
  }
}

/** `fraction` of the pages, from `start` on, and then from the first. */
function sampledRanges(pageCount: number, fraction: number, start: number): [number, number][] {
  const length = Math.ceil(pageCount * fraction);
  if (length === 0) return [];
  if (length === pageCount) return [[1, pageCount]];
  const first = Math.floor(pageCount * start) + 1;
  const last = first + length - 1;
  if (last <= pageCount) return [[first, last]];
  return [
    [1, last - pageCount],
    [first, pageCount],
  ];
}

function* pagesIn([first, last]: [number, number], pageSize: number): Generator<number> {
  for (let page = first; page <= last; page++) if (page !== lockPage(pageSize)) yield page;
}

function leftOut({ files, pageCount, checkedPages }: Coverage, { pageSize }: Size): string[] {
  const older = files.filter(({ whole }) => !whole);
  const rest = pageCount - checkedPages - Number(pageCount >= lockPage(pageSize));
  const lines = [
    older.length > 0 &&
      `the checksums of ${count(older.length)} of the ${count(files.length)} file${files.length === 1 ? '' : 's'} that a restore needs (${count(totalSize(older))} bytes)`,
    rest > 0 && `${count(rest)} of the database's ${count(pageCount)} pages`,
  ];
  return lines.filter((line) => line !== false);
}
