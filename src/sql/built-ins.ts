// What a connection has beyond this build of SQLite. A query's, a pass's and verify's all get it from here.
import { MATHS } from './functions/maths.js';
import { REGEXP } from './functions/regexp.js';
import { PERCENTILES, QUARTILES_AND_MODE } from './functions/statistics.js';
import { DBSTAT } from './modules/dbstat.js';
import { FTS3_AND_FTS4 } from './modules/fts3.js';
import { RTREES } from './modules/rtree/rtree.js';
import { VECTOR_FUNCTIONS } from './modules/vec0/functions.js';
import { VEC0 } from './modules/vec0/vec0.js';
import type { Definition } from './profile.js';

/** They give what the native ones of these names give, so a schema that names one means it. */
export const BUILT_INS: readonly Definition[] = [
  ...MATHS,
  ...PERCENTILES,
  ...RTREES,
  ...FTS3_AND_FTS4,
  DBSTAT,
  VEC0,
  ...VECTOR_FUNCTIONS,
];

/** An index on this function is libSQL's vector index, whose B-tree is empty by design. */
export const VECTOR_INDEX = 'libsql_vector_idx';

/** For a profile that `hasExtras`. */
export const EXTRAS: readonly Definition[] = [
  ...QUARTILES_AND_MODE,
  REGEXP,
  // No index can be made with it, so SQLite says when it meets one.
  { kind: 'function', name: VECTOR_INDEX, count: 0, isDeterministic: true, call: () => null },
];

/** The extras that wa-sqlite has in C, with their numbers of arguments. None is marked as deterministic. */
export const C_EXTRAS: readonly (readonly [name: string, count: number])[] = [
  ...'cot coth proper reverse square stdev variance'.split(' ').map((name) => [name, 1] as const),
  ...'atn2 charindex difference leftstr padc padl padr replicate rightstr strfilter'
    .split(' ')
    .map((name) => [name, 2] as const),
  ['charindex', 3],
];
