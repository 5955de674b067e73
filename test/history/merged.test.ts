import { beforeAll, expect, test } from 'vitest';
import { changes, diff, diffSummary, findPoint, history, queryHistory } from '../../src/index.js';
import { runCli } from '../cli/support.js';
import { all, positionAt, recorder, txid, urlOf } from '../service/support.js';
import { ReplicaBuilder } from '../support/replica-builder.js';

const PLAN = 'select plan from accounts';
const replica = new ReplicaBuilder();
const timeOf = (number: number) => positionAt(replica, number).time;
const merged = () => ({ txids: 3, since: timeOf(2), until: timeOf(5) });

// TXIDs 3 to 5 are merged, so nothing shows that the plan was once `enterprise` before it was suspended.
beforeAll(async () => {
  await replica.commit(
    "create table accounts (plan); create table noise (x); insert into accounts values ('team')",
  );
  await replica.commit('insert into noise values (1)');
  for (const plan of ['enterprise', 'suspended'])
    await replica.commit(`update accounts set plan = '${plan}'`);
  await replica.commit('insert into noise values (2)');
  await replica.commit("update accounts set plan = 'enterprise'");
  await replica.commit('delete from accounts');
  replica.publish(1, 3, 5);
  replica.remove(0, 3, 5);
  return () => replica.close();
});

test('each answer says which of its steps are merged, and warns once with the setting to change', async () => {
  const { logger, warnings } = recorder();
  const marks = (items: { merged?: unknown }[]) => items.map((item) => item.merged);
  const { store } = replica;
  const none = undefined;
  expect(marks(await all(history(store, { logger })))).toEqual([none, none, merged(), none, none]);
  expect(marks(await all(queryHistory(store, PLAN, { logger })))).toEqual([none, merged(), none, none]);
  const ticks = await all(queryHistory(store, PLAN, { logger, every: 1000, until: txid(5) }));
  expect(marks(ticks)).toEqual([none, none, merged(), merged(), none]);
  const found = await findPoint(store, "select plan = 'suspended' from accounts", {
    logger,
    before: 'latest',
  });
  expect(found).toMatchObject({ first: positionAt(replica, 5), merged: merged() });
  await all(diff(store, { from: txid(1), logger }));
  const warning = `3 merged TXIDs between ${timeOf(2)} and ${timeOf(5)} can be seen; Litestream's l0-retention`;
  expect(warnings).toEqual(Array(5).fill(expect.stringContaining(warning)));
});

test('a diff is merged only if a step inside it is, in either direction', async () => {
  const between = async (from: number, to: number) =>
    (await diffSummary(replica.store, { from: txid(from), to: txid(to), logger: recorder().logger })).merged;
  expect([await between(2, 5), await between(7, 1), await between(5, 7), await between(1, 2)]).toEqual([
    ...[merged(), merged(), undefined, undefined],
  ]);
});

test("a feed's merged batch gives its count and its span of time", async () => {
  const feed = changes(replica.store, { from: txid(2) });
  expect((await feed.next()).value).toMatchObject({
    merged: true,
    txids: 3,
    since: timeOf(2),
    time: timeOf(5),
  });
  await feed.return();
});

test('the command line says so in a table, and keeps CSV to its data', async () => {
  const args = ['history', await urlOf(replica.store)];
  const [table, csv, found] = await Promise.all([
    runCli([...args, '--sql', PLAN]),
    runCli([...args, '--sql', PLAN, '--format', 'csv']),
    runCli([...args, '--find', "select plan <> 'team' from accounts", '--until', 'txid:6']),
  ]);
  expect(table.stdout).toMatch(/0005 \(3 merged since 00:00:01.000Z\) +suspended\n/);
  expect(table.stderr).toContain('l0-retention');
  expect(csv.stdout.split(/\r?\n/).map((line) => line.split(',').slice(1).join())).toEqual([
    ...['txid,plan', '0000000000000001,team', '0000000000000005,suspended', '0000000000000006,enterprise'],
    ...['0000000000000007,', ''],
  ]);
  expect(csv.stderr).toMatch(/0005: 3 merged TXIDs between .*0007: no rows/s);
  expect(found.stdout).toContain(`somewhere in 3 merged TXIDs between ${timeOf(2)} and ${timeOf(5)}`);
});
