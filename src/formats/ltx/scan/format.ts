import type { Target } from '../../../base/point.js';
import type {
  Change,
  FormatContext,
  Listing,
  OnBytes,
  Output,
  ReplicaFormat,
  Size,
  State,
} from '../../format.js';
import { ltxClaim } from '../claim.js';
import { corrupt } from '../errors.js';
import { stateOf } from '../header.js';
import { type ListedFile, Lister } from '../listing.js';
import { plan } from '../plan.js';
import { stepsOf } from '../steps.js';
import { checkFiles } from './check.js';
import { describeFiles } from './describe.js';
import { FileScans } from './file-scans.js';
import type { Planner } from './planner.js';

/** Litestream 0.5: LTX files, read from end to end. Queries read them by the page instead, in replica/. */
export class LtxFormat implements ReplicaFormat {
  readonly #context: FormatContext;
  readonly #planner: Planner;
  readonly #lister: Lister;
  readonly #scans: FileScans;

  constructor(context: FormatContext, planner: Planner) {
    this.#context = context;
    this.#planner = planner;
    this.#lister = new Lister(context.store);
    this.#scans = new FileScans(context, planner);
  }

  async list(): Promise<Listing | undefined> {
    const relist = () => this.#lister.all(this.#context.signal);
    const files = await relist();
    if (files.length === 0) return undefined;
    const [planner, scans] = [this.#planner, this.#scans];
    return {
      ...ltxClaim(files, (file) => planner.header(file)),
      format: '0.5',
      ltxFiles: files,
      describe: (wanted) => describeFiles(scans, files, wanted.files),
      lastChange: () => this.#lastChange(files),
      pointsBefore: ({ txid = 0n }) =>
        stepsOf(scans.intact(files))
          .filter(({ maxTxid }) => maxTxid < txid)
          .map(({ maxTxid }) => ({ kind: 'txid', txid: maxTxid })),
      pointAfter({ txid = 0n }) {
        const next = stepsOf(scans.intact(files)).find(({ maxTxid }) => maxTxid > txid);
        return next && { kind: 'txid', txid: next.maxTxid };
      },
      async plan(target) {
        const chosen = await planner.filesAt(files, target);
        const { maxTxid, time } = await planner.header(chosen.at(-1) as ListedFile);
        return { state: { txid: maxTxid, time }, files: chosen };
      },
      restore: (target, output, onBytes) => this.#restore(files, target, output, onBytes),
      check: (target, options) => checkFiles({ planner, scans, relist }, files, target, options),
    };
  }

  async close(): Promise<void> {}

  async #lastChange(files: readonly ListedFile[]): Promise<Change | undefined> {
    const newest = stepsOf(this.#scans.intact(files)).at(-1);
    if (!newest) return undefined;
    const header = await this.#scans.header(newest);
    return header
      ? { file: newest.key, time: header.time, uploaded: newest.modified }
      : this.#lastChange(files);
  }

  /** Levels overlap, so other files may lead to the very state that a damaged one does. */
  async #restore(
    listing: readonly ListedFile[],
    target: Target,
    output: Output,
    onBytes?: OnBytes,
  ): Promise<State & Size> {
    const scans = this.#scans;
    for (let files = await this.#planner.filesAt(listing, target); ; ) {
      const header = await scans.assemble(files, { output, onBytes });
      if (header) return stateOf(header);
      const [fault] = scans.faultsIn(files);
      const problem = `${fault?.file}: ${fault?.message}`;
      const [intact, { maxTxid: txid }] = [scans.intact(listing), files.at(-1) as ListedFile];
      if (plan(intact, 0n, txid).reach !== txid)
        throw corrupt(`${problem}; \`litetap verify\` finds the last good point`);
      this.#context.log.notice(`${problem}; restoring from other files`);
      files = await this.#planner.filesAt(intact, { kind: 'txid', txid });
    }
  }
}
