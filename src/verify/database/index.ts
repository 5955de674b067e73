// Checks of a SQLite database itself, wherever its pages came from. docs/verify-database.md says what they cover.
export type * from './api.js';
export { checkDatabase, startCheck } from './check.js';
export { type Comparison, compareWithLive, type LiveOptions } from './live/compare.js';
export { assertLiveFile } from './live/live-database.js';
export { checkPages, type RemotePages } from './some-pages.js';
