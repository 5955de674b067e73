// Each kind of access, on the shop unless a case names another dataset.
import { NEIGHBOURS, orderTime, ROW_BY_KEY, SCAN } from '../harness/statements.mjs';

/** 2,000 keys in 100 places, so that their pages fit either side's cache; each is far from the last. */
const WARM_KEYS = Array.from({ length: 2000 }, (_, i) => [1 + ((i * 37) % 100) * 5987 + Math.floor(i / 100)]);

export default [
  {
    id: 'open',
    kind: 'lookup',
    title: 'Open, then one row by key',
    job: { ...ROW_BY_KEY, withOpen: true },
    target: { faster: 8 },
  },
  {
    id: 'neighbours',
    kind: 'analytic',
    title: '10,000 neighbouring rows by index',
    job: NEIGHBOURS,
    target: { faster: 25 },
  },
  {
    id: 'scattered',
    kind: 'lookup',
    title: '200 scattered rows by index',
    job: { sql: 'SELECT * FROM orders WHERE customer_id BETWEEN 31000 AND 31019 ORDER BY customer_id, id' },
    target: { faster: 10 },
  },
  {
    id: 'small-scan',
    kind: 'analytic',
    title: 'Scan of a 3 MB table',
    job: { sql: "SELECT count(*), sum(tier), max(name) FROM customers WHERE email LIKE '%7@%'" },
    target: { faster: 60 },
  },
  {
    id: 'scan',
    kind: 'analytic',
    title: 'Open, then scan of 85 MB (litestream-vfs hydrates)',
    job: { ...SCAN, withOpen: true },
    peer: { hydrate: true },
    target: { faster: 2.5 },
  },
  {
    id: 'scan-by-page',
    kind: 'analytic',
    title: 'Open, then scan of 85 MB',
    job: { ...SCAN, withOpen: true },
  },
  {
    id: 'warm-row',
    title: 'Warm row by key',
    job: { sql: ROW_BY_KEY.sql, params: WARM_KEYS, warmUps: 1, passes: 3 },
    target: { faster: 3 },
  },
  {
    id: 'first-warm-rows',
    title: "Warm row by key, in a process's first thousand",
    job: { sql: ROW_BY_KEY.sql, params: WARM_KEYS.slice(0, 100), warmUps: 1, passes: 9 },
    target: { faster: 3 },
  },
  {
    id: 'warm-aggregate',
    title: 'Warm aggregate, 256 MiB cache',
    job: {
      sql: 'SELECT status, count(*), sum(total_cents) FROM orders GROUP BY status ORDER BY status',
      options: { cacheSize: 256 * 2 ** 20 },
      warmUps: 2,
      passes: 3,
    },
    // Hydrating only spares the peer minutes of warming up.
    peer: { hydrate: true },
    target: { timesNative: 1.5 },
  },
  {
    id: 'many-pages',
    kind: 'lookup',
    title: 'Open 1.6 million pages, then one row',
    dataset: 'many-pages',
    job: { sql: 'SELECT * FROM events WHERE id = 1234567', withOpen: true },
    target: { bytes: 2e6 },
  },
  {
    id: 'day-open',
    title: 'Open a day-old replica, then one row',
    dataset: 'day-old',
    job: { ...ROW_BY_KEY, withOpen: true },
    target: { trips: 5 },
  },
  {
    id: 'join',
    kind: 'lookup',
    title: 'Join of 500 orders to customers',
    job: {
      sql: `SELECT country, count(*), sum(total_cents) FROM orders JOIN customers ON customers.id = customer_id
            WHERE created_at >= ? AND created_at < ? GROUP BY country ORDER BY country`,
      params: [[orderTime(480_000), orderTime(480_500)]],
    },
  },
  {
    id: 'top-n',
    kind: 'lookup',
    title: 'Newest 2,000 by descending index',
    job: { sql: 'SELECT * FROM orders ORDER BY created_at DESC LIMIT 2000' },
  },
  {
    id: 'search',
    kind: 'lookup',
    title: 'FTS5 search, best 20',
    dataset: 'library',
    job: {
      sql: 'SELECT rowid, title FROM articles WHERE articles MATCH ? ORDER BY bm25(articles), rowid LIMIT 20',
      params: [['stace OR mifo']],
    },
  },
  {
    id: 'blobs',
    title: 'Two blobs of 2 MB',
    dataset: 'library',
    job: { sql: 'SELECT name, data FROM attachments WHERE id IN (5, 11) ORDER BY id' },
  },
  {
    id: 'time-travel',
    kind: 'lookup',
    title: 'Go back 15 files, then 1,000 rows',
    job: { sql: 'SELECT * FROM orders ORDER BY id DESC LIMIT 1000' },
    atTxid: 16,
  },
  {
    id: 'churned-scan',
    kind: 'analytic',
    title: 'Scan of an interleaved 3 MB table',
    dataset: 'churned',
    job: { sql: 'SELECT count(*), sum(length(body)) FROM tickets' },
  },
  {
    id: 'churned-large-scan',
    kind: 'analytic',
    title: 'Scan of the largest of three interleaved tables',
    dataset: 'churned',
    job: { sql: 'SELECT count(*), sum(length(body)) FROM comments' },
  },
  {
    id: 'churned-index',
    kind: 'lookup',
    title: '180 interleaved rows by index',
    dataset: 'churned',
    job: { sql: 'SELECT * FROM comments WHERE owner BETWEEN 700 AND 702 ORDER BY owner, id' },
  },
];
