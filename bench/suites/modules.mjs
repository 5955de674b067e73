// litetap's R*Tree and vec0 beside the native modules: cold through litestream-vfs, and warm on a local file.
import { measure } from './queries.mjs';

export { tables } from './queries.mjs';

const VECTOR = JSON.stringify(Array.from({ length: 384 }, (_, i) => Math.sin(i) / 20));

const QUERIES = [
  {
    id: 'window',
    title: 'A window of about 1,000 in a million boxes',
    dataset: 'boxes',
    job: { sql: 'SELECT id FROM boxes WHERE east >= 400 AND west <= 431 AND north >= 600 AND south <= 631' },
    repeats: { warmUps: 500, passes: 1000 },
  },
  {
    id: 'nearest',
    title: 'The 10 nearest of 100,000 vectors of 384 dimensions',
    dataset: 'vectors',
    job: {
      sql: 'SELECT rowid, distance FROM vectors WHERE embedding MATCH ? AND k = 10',
      params: [[VECTOR]],
    },
    repeats: { warmUps: 3, passes: 5 },
  },
];

const CASES = QUERIES.flatMap(({ repeats, ...query }) => [
  { ...query, target: { faster: 5 } },
  {
    ...query,
    id: `warm-${query.id}`,
    title: `${query.title}, warm`,
    job: { ...query.job, ...repeats, options: { cacheSize: 2 ** 28 } },
    // Hydrating only spares the peer minutes of warming up.
    peer: { hydrate: true },
    target: { timesNative: 3 },
  },
]);

export const cases = CASES.map((spec) => ({ id: spec.id, measure: (context) => measure(context, spec) }));
