// `litetap/vfs`: the VFS alone, with nothing that needs Node.
export { type ErrorCode, LitetapError } from './base/errors.js';
export { type RegisteredVfs, registerVfs, type VfsOptions } from './client/register-vfs.js';
export type { ListOptions, ReadOptions, Store, StoreObject } from './store/store.js';
