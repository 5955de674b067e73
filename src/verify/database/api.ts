// What the checks of a database take and give. They know nothing of replicas.
import type { OpenOptions } from '../../client/api.js';
import type { Pool } from '../../client/pool/pool.js';
import type { DatabaseSize } from '../../sqlite/header.js';

/** A plain SQLite file, which is only read. Its owner keeps it open until the check is closed. */
export interface DatabaseFile extends DatabaseSize {
  readonly fd: number;
}

export interface DatabaseFault {
  readonly message: string;
  /** The page whose content is wrong, where one alone can be blamed. */
  readonly page: number | null;
}

export interface Findings {
  readonly faults: DatabaseFault[];
  /** What could not be judged, each with its reason. */
  readonly unchecked: string[];
}

export interface CheckOptions {
  /** Its workers do the checking. */
  readonly pool: Pool;
  readonly setup?: OpenOptions['setup'];
  readonly signal?: AbortSignal;
  /** Counts pages. */
  readonly onProgress?: (done: number, total: number) => void;
}
