// The script's promise against later histories that aim at the rows of the mistake. Part of each is in the replica when
// the script is made, a statement to a TXID or several together, and part comes between making it and running it.
import { afterAll, expect, onTestFinished, test } from 'vitest';
import type { DiffSqlOptions } from '../../../src/index.js';
import { scriptOf } from '../../history/dump.js';
import { txid } from '../../service/support.js';
import { Litestream } from '../../support/litestream.mjs';
import { seed } from '../../support/mutations.js';
import { type Row, Story } from './hostile.js';
import { lines, NativePrimary, SHELLS, shell } from './shells.js';

const runs = Number(process.env.LITETAP_RUNS ?? 40);
const seeds = (count: number, offset = 0) => Array.from({ length: count }, (_, i) => seed + offset + i);
const outcomes = { polite: 0, applied: 0, stopped: 0 };
afterAll(() => {
  if (process.env.LITETAP_RUNS) console.log(outcomes);
});

type Scope = Omit<DiffSqlOptions, 'from'>;
/** Commits the transactions. It gives the database, and a way to write the script that undoes the second. */
type Replicate = (
  transactions: string[],
) => Promise<{ path: string; write: (scope: Scope) => Promise<string> }>;

const natively: Replicate = async (transactions) => {
  const primary = await NativePrimary.of(transactions);
  const write = (scope: Scope) =>
    scriptOf(primary.replica.store, { from: txid(1), to: txid(2), reverse: true, ...scope });
  return { path: primary.copyAt(transactions.length), write };
};

const byLitestream: Replicate = async ([first, ...others]) => {
  const primary = await Litestream.create();
  onTestFinished(() => primary.close());
  await primary.exec(first);
  await primary.start();
  const points = [await primary.sync()];
  for (const sql of others) points.push(await primary.commit(sql));
  const [from, to] = points.map((point) => `txid:${point}`) as [string, string];
  return {
    path: primary.path,
    write: (scope) => scriptOf(primary.url, { from, to, reverse: true, ...scope }),
  };
};

function read(story: Story, path: string) {
  const found = lines(
    path,
    `select 't', ${story.columns.map((column) => `quote(${column})`)} from t order by name;
    select 'log', id, what from log; select 'total', n from total; select 'orphan', rowid from pragma_foreign_key_check
    ${story.kind === 'autoincrement' ? "; select 'counter', seq, (select max(k) from t) from sqlite_sequence where name = 't'" : ''}`,
  ).map((line) => line.split('|'));
  const of = (kind: string) => found.filter(([first]) => first === kind).map((row) => row.slice(1));
  return { rows: of('t'), log: of('log'), total: of('total'), orphans: of('orphan'), counter: of('counter') };
}

/** For each row that may be there afterwards: whether it must be, and what each of its cells may hold. */
function allowedRows({
  rows,
  before,
  after,
  written,
  putBack,
  columns,
  isPolite,
  isChosen,
  isSkipping,
}: Story) {
  const among = (list: Row[], { id }: Row) => list.find((each) => each.id === id);
  const kept = rows.flatMap((row) => {
    const [was, is] = [among(before, row), among(after, row)];
    const isLater = (column: string) => written.has(`${row.id} ${column}`) || putBack.has(row.id);
    const isMistake = is && !was && !columns.some(isLater) && (isChosen(row) || !isPolite);
    const cells = columns.map((column) => {
      const isLeft = (isPolite && !isChosen(row)) || (isSkipping && column === 'note' && isPolite);
      const undone = was && !isLater(column) && !isLeft ? was.cells[column] : row.cells[column];
      return isPolite ? [undone] : [undone, row.cells[column]];
    });
    return isMistake && isPolite ? [] : { isNeeded: !isMistake, cells };
  });
  const lost = before.filter(
    (row) => !among(after, row) && !putBack.has(row.id) && (isChosen(row) || !isPolite),
  );
  return [
    ...kept,
    ...lost.map((row) => ({ isNeeded: isChosen(row), cells: columns.map((each) => [row.cells[each]]) })),
  ];
}

async function check(number: number, replicate: Replicate): Promise<void> {
  const story = new Story(number);
  const later = (sight: 'seen' | 'blind', most: number) =>
    Array.from({ length: story.below(most + 1) }, () => story.later(sight))
      .flat()
      .filter(Boolean);
  const transactions = [story.setUp(), story.mistake(), ...later('seen', 4), later('blind', 2).join('\n')];
  const meanwhile = later('blind', 3).join('\n');
  const told = `${transactions.join('\n-- commit\n')}\n-- the script is made, for ${JSON.stringify(story.scope)}\n${meanwhile}`;
  const { path, write } = await replicate(transactions);
  const script = await write(story.scope).catch((error) => {
    expect(error.message, told).toMatch(story.isPolite ? /nothing to write/ : /nothing to write|renumbered/);
  });
  if (!script) return;
  lines(path, `${meanwhile} select 1`);

  const apply = () => shell(SHELLS[number & 1] as string, path, script, '-cmd', '.timeout 5000');
  const moved = read(story, path);
  const { isOk, stdout, stderr } = apply();
  const result = read(story, path);
  outcomes[story.isPolite ? 'polite' : isOk ? 'applied' : 'stopped']++;
  if (story.isPolite) expect(stdout + stderr, told).not.toMatch(/litetap|rror/);
  if (!isOk) {
    expect(stderr.split('\n')[0], told).toMatch(/litetap: /);
    expect(result, told).toEqual(moved);
    return;
  }

  const allowed = allowedRows(story);
  for (const row of result.rows) {
    const at = allowed.findIndex(({ cells }) => cells.every((values, i) => values.includes(row[i])));
    expect(at, `${row} should not be there\n${told}`).not.toBe(-1);
    allowed.splice(at, 1);
  }
  expect(
    allowed.filter((each) => each.isNeeded),
    told,
  ).toEqual([]);
  expect(result.log, told).toEqual(
    expect.arrayContaining(moved.log.filter(([, what]) => what !== 'mistake')),
  );
  expect(result.orphans, told).toEqual([]);
  if (story.isCounted && !story.scope.rows)
    expect(result.total, told).toEqual([[String(result.rows.length)]]);
  for (const [counter, highest] of result.counter)
    expect(Number(counter), told).toBeGreaterThanOrEqual(Math.max(Number(highest), story.highestKey));

  apply();
  expect(read(story, path), `run twice\n${told}`).toEqual(result);
}

test.for(seeds(runs))('on native SQLite, seed %i', (number) => check(number, natively));

test.for(seeds(Math.ceil(runs / 10), runs))('through Litestream, seed %i', (number) =>
  check(number, byLitestream),
);
