// What every connection has beyond this build of SQLite: a query's, a pass's and verify's alike.
import { MATHS } from './functions/maths.js';
import type { Definition } from './profile.js';

export const BUILT_INS: readonly Definition[] = [...MATHS];
