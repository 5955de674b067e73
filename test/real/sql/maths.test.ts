import { expect, test } from 'vitest';
import { openReader } from '../../support/reader.js';
import { Native } from './support.js';

const UNARY =
  `acos acosh asin asinh atan atanh ceil ceiling cos cosh degrees exp floor ln log log10 log2 radians sign
  sin sinh sqrt tan tanh trunc`.split(/\s+/);

test("the maths functions give native SQLite's results, and may be indexed", async () => {
  const native = await new Native().commit(
    `create table t (x); create index t_floor on t (floor(x));
     insert into t values (0), (1), (-1), (2.5), (-2.5), (0.3), (8), (100), ('16'), ('8x'), ('text'), (x'31'), (null)`,
  );
  const db = await openReader(native.replica.store);

  const calls = [
    ...UNARY.map((name) => `${name}(a.x)`),
    ...['pow', 'power', 'mod', 'atan2', 'log'].map((name) => `${name}(a.x, b.x)`),
    'pi()',
  ];
  // The last digits depend on the C library.
  await native.expectSame(
    db,
    calls.map(
      (call) => `select typeof(${call}), printf('%.11e', ${call}) from t a, t b order by a.rowid, b.rowid`,
    ),
  );
  expect(await db.all('select x from t indexed by t_floor where floor(x) = 2')).toEqual([{ x: 2.5 }]);
});
