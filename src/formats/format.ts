import type { Log } from '../base/log.js';
import type { Target } from '../base/point.js';
import type { ReliableStore } from '../store/reliable-store.js';
import type { Store, StoreObject } from '../store/store.js';
import type { ListedFile } from './ltx/listing.js';

/**
 * One way of laying a database out in a store: Litestream 0.5's LTX files, or 0.3's generations. `info`,
 * `verify` and `restore` know a replica only through this, and an upgraded replica holds more than one.
 *
 * An instance serves one replica until it is closed, so it may remember what it has read. It leaves SQL to
 * its caller, and never writes to the store. Where retention overtakes it, it fails with `FILE_MISSING` or
 * `FILE_CHANGED`, and the caller lists again. platform/node/formats.ts says which formats there are.
 */
export interface ReplicaFormat<Found extends Readable = Listing> {
  /** Its files as they are now, or undefined if it has none. */
  list(): Promise<Found | undefined>;
  /** Frees whatever it keeps on this machine. */
  close(): Promise<void>;
}

/** What a format is made with. */
export interface FormatContext {
  readonly store: ReliableStore;
  readonly log: Log;
  /** Aborts when the replica is closed. */
  readonly signal: AbortSignal;
}

/** What `chooseFormat` needs to know of a format's files. */
export interface Claim {
  readonly hasTxids: boolean;
  /** When the store last received one of them, in Unix milliseconds. */
  readonly lastUpload: number;
  /** The time of the newest snapshot that can be used at `time`. */
  snapshotTime(time: number): Promise<number | undefined>;
}

/** All that a query needs of a format. */
export interface Readable extends Claim {
  /** For any format but LTX, the way to a query: a store that holds `target` as one LTX snapshot. */
  rebuild?(target: Target): Promise<Store>;
}

/** One format's files at one moment. */
export interface Listing extends Readable {
  /** The version of Litestream that writes it. */
  readonly format: '0.5' | '0.3';
  /** The files, if they are LTX. Only those can be read by the page, as `history`, `diff` and following need. */
  readonly ltxFiles?: readonly ListedFile[];
  /** What can be said from the listing and a few reads. The newest state, and each file's time, may cost more. */
  describe(wanted: { readonly newest: boolean; readonly files: boolean }): Promise<Description>;
  /** The newest transaction, whether or not its pages are sound. */
  lastChange(): Promise<Change | undefined>;
  /** The states that can be reached before `state`, oldest first. */
  pointsBefore(state: State): Target[];
  /** The first state that can be reached after `state`. */
  pointAfter(state: State): Target | undefined;
  /** The state that `restore` would write, and the files that it would read, in order. */
  plan(target: Target): Promise<{ state: State; files: readonly StoreObject[] }>;
  /** Makes `output` exactly the database at `target`, with every checksum checked, or fails. */
  restore(target: Target, output: Output, onBytes?: OnBytes): Promise<State & Size>;
  /** Finds all the damage on the way to `target`. It fails only if it cannot check. */
  check(target: Target, options: CheckOptions): Promise<CheckedFiles>;
}

/**
 * Which format answers for `target`, as `litestream restore` decides: the one written to last or, for a time,
 * the one with the later snapshot before it. A tie goes to the earlier of `claims`, which must not be empty.
 */
export async function chooseFormat<T extends Claim>(claims: readonly T[], target: Target): Promise<T> {
  const highest = (scores: number[]) => claims[scores.indexOf(Math.max(...scores))] as T;
  if (claims.length === 1 || target.kind === 'latest') return highest(claims.map((each) => each.lastUpload));
  if (target.kind === 'txid') return highest(claims.map((each) => Number(each.hasTxids)));
  const time = target.kind === 'time' ? target.time : Number.NEGATIVE_INFINITY;
  const times = await Promise.all(claims.map((each) => each.snapshotTime(time)));
  // If none goes back that far, the oldest is the one to say how far one can go.
  if (times.every((each) => each === undefined)) return highest(claims.map((each) => -each.lastUpload));
  return highest(times.map((each) => each ?? Number.NEGATIVE_INFINITY));
}

/** A state of the database. Times are in Unix milliseconds. */
export interface State {
  /** Undefined in a format that has none. */
  readonly txid: bigint | undefined;
  readonly time: number;
  /** The file to blame if this state is unsound and the one before it is sound, where one can be named. */
  readonly file?: string;
}

export interface Size {
  readonly pageSize: number;
  readonly pageCount: number;
}

/** The target that leads back to `state`. */
export function targetOf({ txid, time }: State): Target {
  return txid === undefined ? { kind: 'time', time } : { kind: 'txid', txid };
}

export interface Change {
  readonly file: string;
  /** By the primary's clock, and by the store's. */
  readonly time: number;
  readonly uploaded: number | undefined;
}

export type OnBytes = (done: number, total: number) => void;

/** A local database file that a format fills. It may hold another state already. */
export interface Output {
  /** Where it is, for messages. */
  readonly folder: string;
  /** A format's own record of what the file holds, which saves writing that again. Whoever writes sets it. */
  record: object | undefined;
  /** Fails if the disk has no room for the file to grow to `size` bytes. Call it before a long download. */
  reserve(size: number): Promise<void>;
  /** Writes consecutive pages, whose bytes are only lent. Writes take effect in the order of the calls. */
  write(pages: readonly Uint8Array[], offset: number): Promise<void>;
  truncate(size: number): Promise<void>;
}

export interface CheckOptions {
  /** Only the chain of files and their structure. */
  readonly quick: boolean;
  /** Every retained file, and not only those that the target needs. */
  readonly all: boolean;
  /** Whether a fault must still be there in a second listing. One can catch a compaction or an upload half way. */
  readonly confirm: boolean;
  /** Gets the state that is reported. */
  readonly output?: Output;
  /** Optional for a format: it lets the database be checked while the rest arrives. Void if any fault is found. */
  readonly onFinal?: OnFinal;
  /** Given only to a format with `ltxFiles`, and never with `quick` or `output`. */
  readonly part?: Part;
  readonly onBytes?: OnBytes;
}

/** These pages of the output have been written, and will not change. */
export type OnFinal = (size: Size, pages: ArrayLike<number>) => void;

/** The part of a replica to check, when that is not all of it. */
export interface Part {
  /** What came after this is read. */
  readonly since: Target | undefined;
  /** And this fraction of the rest, from this fraction of the way through it. */
  readonly sample: number;
  readonly sampleStart: number;
}

export interface CheckedPart {
  /** The files that make up the state. */
  readonly plan: readonly ListedFile[];
  /** Whether a file was read to its end, and passed its checksum. */
  isWhole(file: ListedFile): boolean;
  /** The pages that were written after `since`, in order. */
  readonly changed: Uint32Array;
}

export interface FileFault {
  readonly kind: 'gap' | 'file';
  readonly file: string | null;
  readonly message: string;
}

export interface CheckedFiles {
  /** The target or, where that is damaged, the nearest state before it that intact files lead to. */
  readonly state: State | undefined;
  /** With `output` or `part`. */
  readonly size?: Size;
  readonly part?: CheckedPart;
  readonly faults: FileFault[];
  /** What was left out, and why. */
  readonly unchecked: string[];
  /** The files checked, and their size. */
  readonly files: number;
  readonly bytes: number;
  /** With `output`, where the format can tell: the file from which a page of `state` came, until `output` changes. */
  fileOf?(page: number): { readonly key: string; readonly maxTxid: bigint } | undefined;
}

/** TXIDs that no file holds, both ends included. For Litestream 0.3, both name the missing file. */
export interface Gap {
  readonly from: string;
  readonly to: string;
}

export interface LevelInfo {
  /** 9 holds the snapshots. */
  readonly level: number;
  readonly files: number;
  readonly bytes: number;
  readonly minTxid: string;
  readonly maxTxid: string;
  /** With `listFiles`, oldest first. */
  readonly list?: FileInfo[];
}

export interface FileInfo {
  readonly file: string;
  readonly size: number;
  readonly minTxid: string;
  readonly maxTxid: string;
  /** Of its last transaction, or when a snapshot was written. Null if its header is damaged. */
  readonly time: string | null;
}

/** One unbroken run of Litestream 0.3. */
export interface GenerationInfo {
  readonly name: string;
  readonly snapshots: number;
  readonly segments: number;
  readonly bytes: number;
  /** The times of its oldest and newest files. */
  readonly from: string;
  readonly to: string;
}

export interface Description {
  readonly earliest: State | undefined;
  readonly newest?: State;
  /** Of the newest state, where they can be read. */
  readonly pageSize?: number;
  readonly pageCount?: number;
  readonly points: number;
  readonly files: number;
  readonly bytes: number;
  readonly levels?: LevelInfo[];
  readonly generations?: GenerationInfo[];
  readonly gaps: Gap[];
  /** Damage that was met on the way. */
  readonly problems: string[];
}

export function totalSize(files: readonly { readonly size: number }[]): number {
  return files.reduce((total, { size }) => total + size, 0);
}

/** Adds up the counts that it is given, and tells `onBytes` how far that is through `total`. */
export function byteCounter(total: number, onBytes: OnBytes | undefined): (count: number) => void {
  let done = 0;
  return (count) => {
    done += count;
    onBytes?.(Math.min(done, total), total);
  };
}

/** Pages in runs of consecutive numbers, each of which takes one write. */
export function runsOf(pages: Iterable<readonly [page: number, data: Uint8Array]>) {
  const runs: { first: number; pages: Uint8Array[] }[] = [];
  for (const [page, data] of pages) {
    const run = runs.at(-1);
    if (run && run.first + run.pages.length === page) run.pages.push(data);
    else runs.push({ first: page, pages: [data] });
  }
  return runs;
}

/** The pages up to `pageCount` that are in any of `lists`, in order. */
export function unionOf(pageCount: number, lists: readonly Iterable<number>[]): Uint32Array {
  const pages = new Uint32Array(pageCount + 1);
  for (const list of lists) for (const page of list) pages[page] = page;
  return pages.filter(Boolean);
}
