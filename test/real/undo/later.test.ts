// Later writes that look harmless in the state that they leave. In each case TXID 2 is undone, by a script that is made
// after the later writes, and by one that is made before them.
import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { diffSql } from '../../../src/index.js';
import { scriptOf } from '../../history/dump.js';
import { all, recorder, txid } from '../../service/support.js';
import { contents, lines, NativePrimary, SHELLS, shell } from './shells.js';

/** What the message must say, or a query with its rows after the undo. */
type Outcome = RegExp | [query: string, rows: string[]];

interface Case {
  readonly before: string;
  readonly mistake: string;
  readonly later: string[];
  readonly outcome: Outcome;
  /** Only the replica's history can show it. */
  readonly needsHistory?: boolean;
}

const UNDO = { from: txid(1), to: txid(2), reverse: true };
const ORDERS =
  "create table t (id integer primary key, who, paid); insert into t values (1, 'ann', 1), (2, 'bob', 1)";
const COUNTED = `create table t (id integer primary key autoincrement, v); create table total (id integer primary key, n); insert into total values (1, 0);
  create trigger up after insert on t begin update total set n = n + 1; end;
  create trigger down after delete on t begin update total set n = n - 1; end; insert into t (v) values ('a'), ('b')`;
const SERIAL = "create table t (id integer primary key autoincrement, v); insert into t values (1, 'a')";
const FAMILY = `create table parent (id integer primary key, name); create table child (id integer primary key, parent references parent on delete cascade);
  insert into parent values (1, 'ann'), (2, 'bob'); insert into child values (1, 1), (2, 2), (3, 99)`;

const CASES: Record<string, Case> = {
  'rows that the mistake itself renumbered': {
    before: "create table t (name, cents); insert into t values ('ann', 0), ('bob', 0), ('cy', 0)",
    mistake: "delete from t where name = 'ann'; vacuum",
    later: ["update t set cents = 500 where name = 'bob'"],
    outcome: /a row whose key the script changes/,
  },
  'rows that were renumbered since': {
    before: "create table t (name, role, seen); insert into t values ('ann', 'admin', 0), ('bob', 'user', 0)",
    mistake: 'update t set role = null',
    later: ["delete from t where name = 'ann'", 'update t set seen = 1', 'vacuum'],
    outcome: /rowids have changed/,
  },
  'a count that came back': {
    before: COUNTED,
    mistake: 'delete from t where id = 1',
    later: ["insert into t (v) values ('c')"],
    outcome: /a value of "n"/,
  },
  'a counted row that was traded for another': {
    before: COUNTED,
    mistake: "insert into t (v) values ('c')",
    later: ["delete from t where v = 'c'; insert into t (v) values ('d')"],
    outcome: /what its triggers did/,
  },
  'a counted row that has gone, where the mistake left the count as it was': {
    before: COUNTED,
    mistake: "insert into t (v) values ('c'); delete from t where v = 'a'",
    later: ["delete from t where v = 'c'"],
    outcome: /what its triggers did/,
  },
  'a key that was handed out again': {
    before: ORDERS,
    mistake: 'update t set paid = 0',
    later: ["delete from t where id = 2; insert into t (who, paid) values ('cy', 0)"],
    outcome: /may be another/,
  },
  'a key that was handed to a row with the same values': {
    before: ORDERS,
    mistake: 'update t set paid = 0',
    later: ['delete from t where id = 2', "insert into t (who, paid) values ('bob', 0)"],
    outcome: /the backup shows/,
    needsHistory: true,
  },
  'a row that was replaced under a text key': {
    before: "create table t (k text primary key, paid); insert into t values ('a', 1), ('b', 1)",
    mistake: 'update t set paid = 0',
    later: ["replace into t values ('a', 0)"],
    outcome: /may be another/,
  },
  'a value that went away and came back': {
    before: ORDERS,
    mistake: 'update t set paid = 0',
    later: ['update t set paid = 1 where id = 1', 'update t set paid = 0 where id = 1'],
    outcome: /the backup shows/,
    needsHistory: true,
  },
  'a column that was dropped and added again': {
    before: ORDERS,
    mistake: 'update t set paid = null',
    later: ['alter table t drop column paid', 'alter table t add column paid'],
    outcome: /column "paid" of table "t" was dropped or renamed at txid:0+3/,
    needsHistory: true,
  },
  'a row that was put back, and then deleted on purpose': {
    before: ORDERS,
    mistake: 'delete from t where id = 1',
    later: ["insert into t values (1, 'ann', 1)", 'delete from t where id = 1'],
    outcome: /the backup shows/,
    needsHistory: true,
  },
  'a widened key': {
    before: ORDERS,
    mistake: 'update t set paid = 0',
    later: [
      `create table n (tenant, id, who, paid, primary key (tenant, id)); insert into n select 1, * from t;
      drop table t; alter table n rename to t; insert into t values (2, 1, 'ann', 0)`,
    ],
    outcome: /primary key of table "t" has changed/,
  },
  'an id below the counter': {
    before: SERIAL,
    mistake: "insert into t values (1000, 'b')",
    later: ["insert into t values (500, 'c')"],
    outcome: ['select seq from sqlite_sequence union all select id from t', ['500', '1', '500']],
  },
  'an id below the counter, which has gone again': {
    before: SERIAL,
    mistake: "insert into t values (1000, 'b')",
    later: ["insert into t values (500, 'c')", 'delete from t where id = 500'],
    outcome: ['select seq from sqlite_sequence', ['500']],
    needsHistory: true,
  },
  'a trigger that sets off another': {
    before: `${ORDERS}; create table log (id integer primary key, what);
      create trigger prune after insert on log begin delete from log where id <= new.id - 2; end`,
    mistake: 'delete from t',
    later: [
      "create trigger audit after insert on t begin insert into log (what) values ('t'); end",
      "insert into log (what) values ('later')",
    ],
    outcome: /later trigger/,
  },
  'triggers that only keep a record': {
    before: `${ORDERS}; create table log (name, what)`,
    mistake: 'delete from t where id = 1; update t set paid = 0',
    later: ['insert', 'update', 'delete'].map(
      (event) => `create trigger on_${event} after ${event} on t begin insert into log values ('t', 1); end`,
    ),
    outcome: ['select count(*) from log', ['2']],
  },
  'a child of a row that is to go': {
    before: FAMILY,
    mistake: "insert into parent values (3, 'cy')",
    later: ['create table note (parent references parent); insert into note values (3)'],
    outcome: /foreign key/,
  },
  'a parent of a row that is to come back': {
    before: FAMILY,
    mistake: 'delete from child',
    later: ['delete from parent where id = 1'],
    outcome: /foreign key/,
  },
  'a parent whose key was handed out again': {
    before: FAMILY,
    mistake: 'delete from child',
    later: ['delete from parent where id = 2', "insert into parent (name) values ('cy')"],
    outcome: /may refer to another row/,
    needsHistory: true,
  },
  'orphans of then and of now': {
    before: FAMILY,
    mistake: 'delete from child',
    later: ['insert into child values (7, 98)'],
    outcome: ['select parent from child', ['1', '2', '99', '98']],
  },
  'a column that needs a value': {
    before: ORDERS,
    mistake: 'delete from t where id = 1',
    later: [
      `create table n (id integer primary key, who, paid, plan not null); insert into n select *, 'free' from t;
      drop table t; alter table n rename to t`,
    ],
    outcome: /NOT NULL and has no default.*--fill/,
  },
  'ordinary traffic': {
    before: `create table t (id integer primary key, who, paid, seen);
      insert into t values (1, 'ann', 1, 11), (2, 'bob', 1, 12), (3, 'cy', 1, 13), (4, 'di', 1, 14)`,
    mistake: 'update t set paid = 0',
    later: [
      'update t set seen = seen + 10',
      "insert into t (who, paid) values ('ed', 0)",
      'delete from t where id = 2; alter table t add column age; vacuum',
    ],
    outcome: ['select who, paid, seen from t', ['ann|1|21', 'cy|1|23', 'di|1|24', 'ed|0|']],
  },
};

function expectOutcome(program: string, path: string, script: string, outcome: Outcome): void {
  const image = readFileSync(path);
  const { stderr } = shell(program, path, script);
  if (outcome instanceof RegExp) {
    expect(stderr.split('\n')[0], script).toMatch(outcome);
    expect(readFileSync(path).equals(image)).toBe(true);
  } else expect({ stderr, rows: lines(path, outcome[0]) }, script).toEqual({ stderr: '', rows: outcome[1] });
}

test.for(Object.entries(CASES))('%s', async ([, { before, mistake, later, outcome, needsHistory }]) => {
  const primary = await NativePrimary.of([before, mistake, ...later]);
  const { replica } = primary;
  const scripts = [await scriptOf(replica.store, UNDO)];
  replica.remove(0, 3, replica.txid);
  if (!needsHistory) scripts.push(await scriptOf(replica.store, UNDO));
  for (const program of SHELLS)
    for (const script of scripts) expectOutcome(program, primary.copyAt(replica.txid), script, outcome);
});

async function primaryFor(name: string): Promise<NativePrimary> {
  const { before, mistake, later } = CASES[name] as Case;
  return NativePrimary.of([before, mistake, ...later]);
}

test('a script that is run twice does not insert rows without a key twice', async () => {
  const primary = await NativePrimary.of([
    "create table t (name, cents); insert into t values ('ann', 1), ('ann', 1), ('bob', null), ('cy', 3)",
    'delete from t where rowid in (2, 3)',
  ]);
  const [script, path] = [await scriptOf(primary.replica.store, UNDO), primary.copyAt(2)];
  expectOutcome('sqlite3', path, script, ['select name from t', ['ann', 'ann', 'bob', 'cy']]);
  lines(path, "delete from t where name = 'cy'; vacuum");
  expectOutcome('sqlite3', path, script, /is there already/);
});

test('children are not put back without their parent, even by force', async () => {
  const primary = await NativePrimary.of([FAMILY, 'pragma foreign_keys = on; delete from parent']);
  for (const force of [false, true]) {
    const script = await scriptOf(primary.replica.store, { ...UNDO, force });
    expectOutcome('sqlite3', primary.copyAt(2), script.replace(/^.*'bob'.*\n/m, ''), /foreign key/);
  }
});

test('a conflict is named when the script is made, and goes with the line of its row', async () => {
  const primary = await NativePrimary.of([
    ORDERS,
    'update t set paid = 0',
    'update t set paid = 5 where id = 1',
    "update t set paid = 0 where id = 1; insert into t values (3, 'cy', 0)",
  ]);
  const { logger, warnings } = recorder();
  const script = (await all(diffSql(primary.replica.store, { ...UNDO, logger }))).join('\n');
  expect(warnings).toEqual([expect.stringMatching(/table "t", "id"=1 was changed at txid:0+3/)]);
  expect(shell('sqlite3', primary.copyAt(4), script, '-bail').stdout).toMatch(
    /^moved on: "t" "id"=1 was changed/,
  );
  const paid = 'select paid from t';
  const narrowed = script.replace(/^INSERT INTO temp."update t" VALUES \(1,.*\n/m, '');
  expectOutcome('sqlite3', primary.copyAt(4), narrowed, [paid, ['0', '1', '0']]);
  // A copy of the state that it starts from has not lived through any of that.
  expectOutcome('sqlite3', primary.copyAt(2), script, [paid, ['1', '1']]);
});

test('`force` writes over what the history has against it', async () => {
  const primary = await primaryFor('a value that went away and came back');
  const script = await scriptOf(primary.replica.store, { ...UNDO, force: true });
  expectOutcome('sqlite3', primary.copyAt(4), script, ['select paid from t', ['1', '1']]);
});

test('`fill` gives the old rows a value for a later column', async () => {
  const primary = await primaryFor('a column that needs a value');
  const script = await scriptOf(primary.replica.store, { ...UNDO, fill: { 't.plan': "it's old" } });
  expectOutcome('sqlite3', primary.copyAt(3), script, ['select plan from t', ["it's old", 'free']]);
  for (const name of ['t.who', 'plan', 'nothing.plan'])
    await expect(scriptOf(primary.replica.store, { ...UNDO, fill: { [name]: 1 } })).rejects.toThrow(
      'cannot fill',
    );
});

test('a forward script does not write to a row that took the key of its own', async () => {
  const primary = await NativePrimary.of([
    ORDERS,
    'update t set paid = 0 where id = 2',
    'delete from t where id = 2',
    "insert into t values (2, 'bob', 1), (3, 'cy', 1)",
  ]);
  const script = await scriptOf(primary.replica.store, { from: txid(1), to: txid(2) });
  expectOutcome('sqlite3', primary.copyAt(4), script, /the backup shows/);
  const path = primary.copyAt(1);
  expect(shell('sqlite3', path, script).isOk).toBe(true);
  expect(contents(path)).toEqual(contents(primary.pathAt(2)));
});

test('says what it could not see: merged steps, and all past a gap', async () => {
  const notes = [1, 2, 3, 4].map((number) => `update t set who = 'ann${number}' where id = 1`);
  const { replica } = await NativePrimary.of([ORDERS, 'update t set paid = 0', ...notes]);
  replica.publish(1, 3, 4);
  replica.remove(0, 3, 5);
  const script = await scriptOf(replica.store, UNDO);
  expect(script).toMatch(/^-- Warning: of what came later, .*2 merged TXIDs.*l0-retention/m);
  expect(script).toMatch(/^-- Warning: no file holds TXID 0+5/m);
  const heading = (await scriptOf(replica.store, { from: txid(2), to: txid(4), reverse: true })).split(
    '\n',
  )[1];
  expect(heading).toMatch(/2 merged TXIDs between 2025.* and 2025.*l0-retention/);
});

test('compares with the head of a history that has restarted since, and says so', async () => {
  const { replica } = await NativePrimary.of([ORDERS, 'create table other (x)', 'update t set paid = 0']);
  replica.snapshot(1);
  const restarted = await NativePrimary.of([
    "create table t (id integer primary key, who, paid); insert into t values (1, 'ann', 0), (2, 'cy', 0)",
  ]);
  const time = replica.timeOf(3) + 60_000;
  replica.store.put(replica.key(0, 1), restarted.replica.encode(1, 1, time), time);
  const [from, to] = [2, 3].map((number) => new Date(replica.timeOf(number))) as [Date, Date];
  const script = await scriptOf(replica.store, { from, to, reverse: true });
  expect(script).toMatch(/^-- Warning: the replica has restarted since/m);
  expect(script).toMatch(/^-- Warning: .*"id"=2 may be another row/m);
  expectOutcome('sqlite3', restarted.copyAt(1), script, /may be another/);
});
