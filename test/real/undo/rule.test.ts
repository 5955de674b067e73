// The script's rule, on random migrations: exact on the state that it starts from. On a later one it keeps all that
// came later, or stops and changes nothing.
import { readFileSync } from 'node:fs';
import { afterAll, expect, test } from 'vitest';
import { seed } from '../../support/mutations.js';
import { Application, keyOf, type Table } from './migrations.js';
import { contents, lines, NativePrimary, SHELLS, shell } from './shells.js';

const runs = Number(process.env.LITETAP_RUNS ?? 25);
const outcomes = { applied: 0, stopped: 0 };
afterAll(() => {
  if (process.env.LITETAP_RUNS) console.log(outcomes);
});

/** Each value by `table id, key, column id`, and each row under column id 0. Names that `tables` lack stand for themselves. */
function cells(path: string, tables: readonly Table[]): Map<string, string> {
  const found = lines(
    path,
    "select m.name, c.name from sqlite_schema m, pragma_table_info(m.name) c where m.type = 'table' and m.name not like 'sqlite%'",
  );
  const queries = found.map((line) => {
    const [name, column] = line.split('|');
    const versions = tables.filter((table) => table.name === name);
    const id =
      column === 'k'
        ? 0
        : versions.flatMap((table) => table.columns).find((each) => each.name === column)?.id;
    return `select '${versions[0]?.id ?? name} ' || k || ' ${id ?? column}', ${column} from ${name};`;
  });
  return new Map(lines(path, queries.join('\n')).map((line) => line.split('|') as [string, string]));
}

const definitions = (path: string) =>
  lines(path, "select name || ' ' || hex(sql) from sqlite_schema where name not like 'sqlite%'");
const counters = (path: string) =>
  shell('sqlite3', path, 'select * from sqlite_sequence;')
    .stdout.split('\n')
    .flatMap((line) => (line ? [line.split('|') as [string, string]] : []));

test.for(Array.from({ length: runs }, (_, i) => seed + i))('seed %i', async (number) => {
  const app = new Application(number);
  const before = `${app.some(1, 3, () => app.createTable())} ${app.some(0, 5, () => app.write())}`;
  const models = [app.tables];
  app.touched.clear();
  const migration = app.some(1, 5, () => (app.below(3) ? app.migrate() : app.write()));
  const migrated = new Set(app.touched);
  models.push(app.tables);
  app.touched.clear();
  app.era = 'later';
  const later = app.some(1, 4, () => (app.below(5) ? app.write() : app.migrate()));
  models.push(app.tables);
  const story = `${migration}\n-- later\n${later}\n-- before\n${before}`;

  const primary = await NativePrimary.of([before, migration, later], SHELLS[number & 1]);
  const [script = ''] = await primary.scripts([2, 1]);
  const goal = contents(primary.pathAt(1));
  const [old, start, moved] = [1, 2, 3].map((txid) => cells(primary.pathAt(txid), models.flat())) as [
    Map<string, string>,
    Map<string, string>,
    Map<string, string>,
  ];
  for (const program of SHELLS) {
    const exact = primary.copyAt(2);
    expect(shell(program, exact, script).stderr, story).toBe('');
    expect(contents(exact), story).toEqual(goal);

    const path = primary.copyAt(3);
    const { isOk, stderr } = shell(program, path, script);
    outcomes[isOk ? 'applied' : 'stopped']++;
    if (!isOk) {
      expect(readFileSync(path).equals(readFileSync(primary.pathAt(3))), story).toBe(true);
      expect(stderr.split('\n')[0], story).toMatch(/litetap: |constraint failed/);
      const hasCause =
        [...app.touched].some((id) => migrated.has(id)) || `${migration}${later}`.includes('vacuum');
      expect(hasCause, `${stderr}${story}`).toBe(true);
      continue;
    }

    const result = cells(path, models.flat());
    const rowOf = (cell: string) => cell.replace(/ [^ ]+$/, ' 0');
    for (const [cell, value] of moved) {
      const isLater = value.startsWith('later') || (cell.endsWith(' 0') && !start.has(cell));
      if (isLater) expect(result.get(cell), `later ${cell}\n${story}`).toBe(value);
    }
    for (const [cell, value] of old) {
      if (start.has(rowOf(cell)) && !moved.has(rowOf(cell)))
        expect(result.has(cell), `deleted ${cell}\n${story}`).toBe(false);
      else if (
        !app.touched.has(Number.parseInt(cell, 10)) ||
        (start.has(cell) && moved.get(cell) === start.get(cell))
      )
        expect(result.get(cell), `undone ${cell}\n${story}`).toBe(value);
    }
    for (const table of models[1] ?? [])
      for (const cell of table.rows.map((row) => `${table.id} ${keyOf(table, row)} 0`))
        if (!old.has(cell) && models[2]?.find(({ id }) => id === table.id)?.name === table.name)
          expect(result.has(cell), `inserted ${cell}\n${story}`).toBe(false);

    const [was, is, kept] = [
      definitions(primary.pathAt(2)),
      definitions(primary.pathAt(3)),
      definitions(path),
    ];
    expect(kept, story).toEqual(expect.arrayContaining(is.filter((each) => !was.includes(each))));
    expect(
      kept.filter((each) => was.includes(each) && !is.includes(each)),
      story,
    ).toEqual([]);
    const counted = new Map(counters(primary.pathAt(2)));
    for (const [name, count] of counters(primary.pathAt(3))) {
      const { id } = models.flat().find((table) => table.name === name) ?? {};
      const now = counters(path).find(([other]) =>
        models.flat().some((table) => table.id === id && table.name === other),
      );
      if (Number(count) > Number(counted.get(name) ?? 0) && now && counted.has(name))
        expect(Number(now[1]), story).toBeGreaterThanOrEqual(Number(count));
    }
  }
});
