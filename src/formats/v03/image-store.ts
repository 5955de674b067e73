import { formatTxid } from '../../base/txid.js';
import type { Store } from '../../store/store.js';
import type { Image } from './replay.js';

/** A replica of one LTX snapshot, whose bytes come from `read`. */
export function imageStore(
  url: string,
  { txid, size }: Pick<Image, 'txid' | 'size'>,
  version: string,
  read: (target: Uint8Array, offset: number) => Promise<Uint8Array>,
): Store {
  const object = { key: `ltx/9/${formatTxid(1n)}-${formatTxid(txid)}.ltx`, size, version };
  return {
    url,
    async *list(prefix) {
      yield object.key.startsWith(prefix) ? [object] : [];
    },
    async *read(_object, { offset, length }) {
      yield await read(new Uint8Array(length), offset);
    },
  };
}
