// Wide rows, where most of the bytes beside a page that a query needs are of no use to it.
const KEY = 123_457n;
const SLUG = BigInt.asUintN(64, KEY * 0x9e3779b97f4a7c15n)
  .toString(16)
  .padStart(16, '0');

const QUERIES = [
  {
    id: 'open',
    kind: 'lookup',
    title: 'Open, then one row by a text key',
    job: { sql: 'SELECT id, title FROM documents WHERE slug = ?', params: [[SLUG]], withOpen: true },
  },
  {
    id: 'row',
    title: 'One row by a text key',
    job: { sql: 'SELECT id, title FROM documents WHERE slug = ?', params: [[SLUG]] },
    target: { trips: 8 },
  },
  {
    id: 'ancestors',
    title: 'A recursive walk up parent links',
    job: {
      sql: `WITH RECURSIVE up (id, parent, title) AS (
              SELECT id, parent, title FROM documents WHERE id = (SELECT max(id) - 1000 FROM documents)
              UNION ALL SELECT d.id, d.parent, d.title FROM up JOIN documents d ON d.id = up.parent)
            SELECT id, title FROM up`,
    },
  },
  {
    id: 'feed',
    kind: 'lookup',
    title: 'Newest 50 through a WITHOUT ROWID table, whole',
    job: {
      sql: `SELECT d.title, d.body FROM feed JOIN documents d ON d.id = feed.document
            WHERE topic = 77 ORDER BY posted DESC LIMIT 50`,
    },
  },
  {
    id: 'scattered',
    kind: 'analytic',
    title: 'A short column of 2,000 scattered rows',
    job: { sql: 'SELECT id, title FROM documents WHERE author BETWEEN 500 AND 519 ORDER BY author, id' },
  },
  {
    id: 'neighbours',
    title: 'A short column of 20,000 neighbouring rows',
    job: { sql: 'SELECT id, title FROM documents WHERE id BETWEEN 100000 AND 119999' },
  },
  {
    id: 'offset',
    title: 'OFFSET 10000',
    job: { sql: 'SELECT id, title, body FROM documents ORDER BY id LIMIT 20 OFFSET 10000' },
  },
  {
    id: 'bodies',
    kind: 'analytic',
    title: 'The long column of 3,000 neighbouring rows',
    job: {
      sql: "SELECT count(*) FROM documents WHERE id BETWEEN 50000 AND 52999 AND body LIKE '%stace mifo%'",
    },
  },
];

const on = (dataset, size, large) =>
  QUERIES.map((query) => ({
    ...query,
    id: `${dataset}-${query.id}`,
    title: `${query.title}, ${size} of wide rows`,
    dataset,
    large,
  }));

export default [...on('wide', '2 GB', false), ...on('wide10', '10 GB', true)];
