// One job on every database of a directory, which is what `--all-databases` means.

import { invalid } from '../base/errors.js';
import { createLog } from '../base/log.js';
import type { Point } from '../base/point.js';
import { attachedEntries } from '../client/attachments.js';
import type { BackupOptions } from '../client/backup-options.js';
import { Runtime } from '../client/runtime.js';
import { fileLogger } from '../platform/node/file-logger.js';
import { readPoint, type Source, storeOf } from '../platform/node/open-replica.js';
import { NODE } from '../platform/node/platform.js';
import { awaitFirstSnapshot } from '../replica/first-snapshot.js';
import { prefixedStore } from '../store/prefixed-store.js';
import { ReliableStore } from '../store/reliable-store.js';
import type { Store } from '../store/store.js';
import type { MapOptions, Outcome, Selection } from './api.js';
import { Discovery } from './discover.js';
import { mapDatabases } from './map-databases.js';
import { checkName } from './names.js';

export interface FleetOptions extends BackupOptions, Selection, MapOptions {}

/** What a job on one database is given. Pass `store` as its source, with `options` and `{ runtime }`. */
export interface Member<Options> {
  readonly name: string;
  /** Its file's path inside the primary's directory. It leads nowhere else. */
  readonly path: string;
  readonly store: Store;
  readonly runtime: Runtime;
  /** The fleet's, with a signal of its own and no progress. */
  readonly options: Options;
}

/** The selected databases of a directory, with the workers and the cache that their jobs share. */
export class Fleet<Options extends FleetOptions = FleetOptions> {
  private constructor(
    readonly store: Store,
    readonly runtime: Runtime,
    readonly options: Options,
    /** By name, in order, each one's path on the primary. There is at least one. */
    readonly paths: ReadonlyMap<string, string>,
  ) {}

  /** Lends a fleet to `work`. An empty directory gets `options.wait` to receive its first database. */
  static async *stream<Options extends FleetOptions, T>(
    source: Source,
    options: Options,
    work: (fleet: Fleet<Options>) => AsyncIterable<T>,
  ): AsyncGenerator<T, void> {
    const runtime = new Runtime(options, NODE);
    const store = await storeOf(source, options.store);
    try {
      yield* work(new Fleet(store, runtime, options, await requireDatabases(store, options)));
    } finally {
      await Promise.all([runtime.close(), store.close?.()]);
    }
  }

  /** The outcomes in name order. `step` names the work in the progress, and `concurrency` is the default. */
  async *each<T>(
    work: (member: Member<Options>) => T | Promise<T>,
    {
      step,
      concurrency,
      paths = this.paths,
    }: { step: string; concurrency: number; paths?: ReadonlyMap<string, string> },
  ): AsyncGenerator<Outcome<T>, void> {
    const { runtime, options } = this;
    const visit = (name: string, signal: AbortSignal) => {
      const path = paths.get(name) as string;
      checkName(path);
      const own = { ...options, signal, onProgress: undefined };
      return work({ name, path, store: prefixedStore(this.store, name), runtime, options: own });
    };
    const mapping = { concurrency: options.concurrency ?? concurrency, signal: options.signal };
    let done = 0;
    for await (const outcome of mapDatabases([...paths.keys()], visit, mapping)) {
      yield outcome;
      options.onProgress?.({ step, unit: 'databases', done: ++done, total: paths.size });
    }
  }
}

/** As `Fleet.paths`. Finding none is an error, since a job on none would pass for a success. */
export async function requireDatabases(store: Store, options: FleetOptions): Promise<Map<string, string>> {
  const { wait = 0, logger = fileLogger(), signal } = options;
  const discovery = new Discovery(store, options);
  const look = () => discovery.paths(signal).then((paths) => (paths.size > 0 ? paths : undefined));
  const waiting = { wait, wanted: 'databases', log: createLog(logger), signal };
  const all = await awaitFirstSnapshot(new ReliableStore(store), look, waiting).finally(() =>
    discovery.close(),
  );
  const selected = discovery.select(all);
  if (selected.size > 0) return selected;
  const [example] = all.keys();
  throw invalid(
    `the patterns leave none of the ${all.size} databases at ${store.url}, whose names are like ${example}`,
  );
}

/** The points of an `attach` option, read now, so that `1 hour ago` is the same time in every database. */
export async function atOneMoment(
  attach: Readonly<Record<string, Point>> | undefined,
  options: BackupOptions,
) {
  const points = attachedEntries(attach).map(async ([name, point]) => {
    const target = await readPoint(point as Point, options);
    return [name, target.kind === 'time' ? new Date(target.time) : (point as Point)] as const;
  });
  return attach && Object.fromEntries(await Promise.all(points));
}
