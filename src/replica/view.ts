import { corrupt } from '../formats/ltx/errors.js';
import { assertOnePrimary, type Provenance, provenanceAfter } from './conflicts/wal.js';
import type { LtxFile } from './files/ltx-file.js';
import { PageMap } from './page-map.js';

/** A number for each page: `base` for those up to `baseCount`, unless `above` has another. */
interface Layer {
  readonly base: number;
  readonly baseCount: number;
  readonly above: PageMap;
}

function valueAt({ base, baseCount, above }: Layer, page: number): number {
  return above.get(page) || (page <= baseCount ? base : 0);
}

/** `layer` after `files`, where each page gets the number of the last file that wrote it. */
function overlay(
  layer: Layer | undefined,
  files: readonly LtxFile[],
  numberOf: (index: number) => number,
): Layer {
  let { base = 0, baseCount = 0 } = layer ?? {};
  let above = layer?.above.fork() ?? new PageMap();
  let pageCount = Number.POSITIVE_INFINITY;
  files.forEach((file, index) => {
    const { commit } = file.header;
    if (file.isWhole) {
      [base, baseCount, above] = [numberOf(index), commit, new PageMap()];
    } else {
      // Pages above a commit are gone for good, even if the database grows again.
      if (commit < pageCount) above.truncate(commit);
      baseCount = Math.min(baseCount, commit);
      const number = numberOf(index);
      for (const page of file.pages) above.set(page, number);
    }
    pageCount = commit;
  });
  return { base, baseCount, above };
}

/** Which file each page can be read from. Compaction makes it obsolete without changing any page. */
export class Layout {
  readonly files: readonly LtxFile[];
  readonly #positions: Layer;

  constructor(added: readonly LtxFile[], before?: Layout) {
    const start = added.findLastIndex((file) => file.isWhole);
    const kept = start < 0 ? before : undefined;
    const files = added.slice(Math.max(start, 0));
    const first = (kept?.files.length ?? 0) + 1;
    this.files = [...(kept?.files ?? []), ...files];
    this.#positions = overlay(kept ? kept.#positions : undefined, files, (index) => first + index);
  }

  fileOf(page: number): LtxFile | undefined {
    return this.files[valueAt(this.#positions, page) - 1];
  }
}

/** Views that are known to be states of one database share a history. */
export interface History {
  /** How many restarts had been seen when it began. Undefined for one that the replica was never followed through. */
  readonly restarts: number | undefined;
  /** Made from a file on this machine, so that its TXID need not lead back to it. */
  readonly isRebuilt?: true;
}

let lastId = 0;

/** The database at one TXID. What it holds never changes; only where that is found can. */
export class View {
  readonly id = ++lastId;
  readonly txid: bigint;
  /** Unix milliseconds. */
  readonly time: number;
  readonly pageSize: number;
  readonly pageCount: number;
  readonly history: History;
  readonly provenance: Provenance;
  layout: Layout;
  readonly #versions: Layer;

  /** The state after `files`, which start from `before` or from nothing. It has the last one's time, by default. */
  constructor(files: readonly LtxFile[], history: History, before?: View, time?: number) {
    assertOnePrimary([...(before?.layout.files.slice(-1) ?? []), ...files]);
    let pageSize = before?.pageSize;
    for (const { header, isWhole, name } of files) {
      if (!isWhole && pageSize !== undefined && header.pageSize !== pageSize) {
        throw corrupt(`${name}: its page size is ${header.pageSize}, but the database's is ${pageSize}`);
      }
      pageSize = header.pageSize;
    }
    const { header } = files.at(-1) as LtxFile;
    this.txid = header.maxTxid;
    this.time = time ?? header.time;
    this.pageSize = header.pageSize;
    this.pageCount = header.commit;
    this.history = history;
    this.provenance = provenanceAfter(files, before?.provenance, before?.layout.files.at(-1)?.header);
    this.layout = new Layout(files, before?.layout);
    this.#versions = overlay(
      before ? before.#versions : undefined,
      files,
      (index) => (files[index] as LtxFile).id,
    );
  }

  /** Changes when every page is replaced at once, after which an equal schema cookie proves nothing. */
  get lineage(): number {
    return this.#versions.base;
  }

  /** Two views hold the same bytes wherever this is equal. 0 when no file holds the page. */
  version(page: number): number {
    return valueAt(this.#versions, page);
  }

  /** The pages of this view whose version is not the one in `other`. */
  *changedSince(other: View): Generator<number> {
    const [ours, theirs] = [this.#versions, other.#versions];
    const shared = ours.base === theirs.base ? Math.min(ours.baseCount, theirs.baseCount) : 0;
    for (const page of ours.above.differences(theirs.above)) {
      if (page <= shared && this.version(page) !== other.version(page)) yield page;
    }
    for (let page = shared + 1; page <= this.pageCount; page++) {
      if (this.version(page) !== other.version(page)) yield page;
    }
  }
}
