import { expect, test } from 'vitest';
import { runCli } from '../cli/support.js';
import { replicaOf, series, urlOf } from '../service/support.js';

test('--summary has a line for each table that changed, and --force leaves the checks out', async () => {
  const { store } = await replicaOf([
    `create table t (id integer primary key, v); create table still (x); ${series(2000)} insert into t select i, i from n`,
    'update t set v = 0; delete from t where id < 3; create index t_v on t (v)',
  ]);
  const run = async (...flags: string[]) =>
    runCli(['diff', await urlOf(store), '--from', 'txid:1', ...flags]);
  const [table, json, forced] = await Promise.all([
    run('--summary'),
    run('--summary', '--format', 'json'),
    run('--format', 'sql', '--force'),
  ]);
  expect(table.stdout).toMatch(
    /^table +inserts +updates +deletes\n[- ]+\nt +0 +1998 +2\n\ncreate index t_v\n$/,
  );
  expect(JSON.parse(json.stdout).tables).toEqual([{ table: 't', inserts: 0, updates: 1998, deletes: 2 }]);
  expect(forced.stdout).toMatch(/COMMIT;\n$/);
  expect(forced.stdout).not.toContain('since');
});

test.for([['--force'], ['--follow', '--format', 'sql'], ['--follow', '--to', 'latest']])(
  'refuses %s %s %s',
  async (flags) => {
    const { code, stderr } = await runCli(['diff', 'file:///nowhere', '--from', 'latest', ...flags]);
    expect([code, stderr]).toEqual([2, expect.stringContaining(flags[0] as string)]);
  },
);
