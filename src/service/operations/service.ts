import { createLog, type Log } from '../../base/log.js';
import { Runtime } from '../../client/runtime.js';
import { type Source, storeOf } from '../../platform/node/open-replica.js';
import { NODE } from '../../platform/node/platform.js';
import { type Catalog, openCatalog } from './catalog.js';
import { type Limits, limitsOf, type ServiceOptions } from './limits.js';
import { MemoryBudget } from './memory.js';
import { Survey } from './survey.js';
import { Turns } from './turns.js';

export const JOBS_AT_ONCE = 2;

/** What all calls share: a replica or a directory, its workers, and the limits. */
export interface Service {
  /** Without secrets. */
  readonly url: string;
  readonly limits: Limits;
  readonly catalog: Catalog;
  readonly runtime: Runtime;
  readonly survey: Survey;
  readonly memory: MemoryBudget;
  /** Diffs and searches, which take much more memory and time than a query. */
  readonly jobs: Turns;
  readonly log: Log;
  close(): Promise<void>;
}

export async function openService(source: Source, given: ServiceOptions): Promise<Service> {
  const limits = limitsOf(given);
  const { resultBytes, workerMemory, tempBytes } = limits;
  const options = {
    ...given,
    limits: { ...given.limits, resultBytes, workerMemory, tempBytes },
    // Each call has its own time limit.
    timeout: 0,
    // And its own role.
    role: undefined,
    fixedPollInterval: true,
  };
  const log = createLog(options.logger);
  const runtime = new Runtime(options, NODE);
  const store = await storeOf(source, options.store);
  const release = () => runtime.close().finally(() => store.close?.());
  const catalog = await openCatalog(store, runtime, options, log).catch(async (error: unknown) => {
    await release();
    throw error;
  });
  return {
    url: store.url,
    limits,
    catalog,
    runtime,
    survey: new Survey(catalog, limits),
    memory: new MemoryBudget(resultBytes),
    jobs: new Turns(JOBS_AT_ONCE),
    log,
    close: () => catalog.close().finally(release),
  };
}
