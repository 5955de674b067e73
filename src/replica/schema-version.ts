import { LRUCache } from 'lru-cache';
import { dataView } from '../base/bytes.js';
import type { Replica } from './replica.js';
import type { View } from './view.js';

const SCHEMA_COOKIE_OFFSET = 40;

/** By the version of page 1, which may leave the page cache while SQLite still holds it. */
const cookies = new LRUCache<number, number>({ max: 4096 });

/** Two views for which this is equal have the same schema, whichever databases they are of. */
export async function schemaVersion({ pages }: Replica, view: View): Promise<string> {
  const cookie =
    cookies.get(view.version(1)) ?? dataView(await pages.read(view, 1)).getUint32(SCHEMA_COOKIE_OFFSET);
  cookies.set(view.version(1), cookie);
  return `${view.lineage}:${cookie}`;
}
