// SQLite's `dbstat`: a row for each page of each B-tree, or with `aggregate = true` one for each B-tree.
import { BtreePage } from '../../sqlite/btree.js';
import { malformed, uint16At, uint32At } from '../../sqlite/bytes.js';
import { tokenize, unquoted } from '../../sqlite/lexer.js';
import { quoteName } from '../../sqlite/quoting.js';
import type { Arguments, Result } from '../values.js';
import type { Plan, Query, Row, TableContext, VirtualModule, VirtualTable } from './module.js';

const DECLARATION = `create table x (name TEXT, path TEXT, pageno INTEGER, pagetype TEXT, ncell INTEGER,
  payload INTEGER, unused INTEGER, mx_payload INTEGER, pgoffset INTEGER, pgsize INTEGER,
  schema TEXT hidden, aggregate BOOLEAN hidden)`;
const [NAME, PATH, SCHEMA, AGGREGATE] = [0, 1, 10, 11];
const RESERVED_SPACE_AT = 20;
const DEEPEST_TREE = 32;

interface Scan {
  /** The column that each value is for. */
  readonly given: readonly number[];
  readonly isOrdered: boolean;
}

interface PageUse {
  readonly path: string | null;
  readonly number: number;
  readonly type: string | null;
  readonly cells: number;
  readonly payload: number;
  readonly unused: number;
  readonly largest: number;
}

export const DBSTAT: VirtualModule = {
  kind: 'module',
  name: 'dbstat',
  isEponymous: true,
  connect: (context) => new StatTable(context),
};

class StatTable implements VirtualTable<Scan> {
  readonly declaration = DECLARATION;
  readonly #context: TableContext;

  constructor(context: TableContext) {
    this.#context = context;
  }

  plan({ constraints, orderBy }: Query): Plan<Scan> | undefined {
    const equalities = constraints.filter(({ operator }) => operator === '=');
    if (equalities.some(({ column, isUsable }) => column >= SCHEMA && !isUsable)) return undefined;
    const used = [SCHEMA, NAME, AGGREGATE].flatMap(
      (column) =>
        equalities.find((one) => one.column === column && one.isUsable && one.collation === 'BINARY') ?? [],
    );
    const isOrdered =
      orderBy.length > 0 && orderBy.every((term, i) => term.column === [NAME, PATH][i] && !term.isDescending);
    const given = used.map(({ column }) => column);
    return {
      detail: { given, isOrdered },
      uses: used.map((constraint) => ({ constraint, isExact: constraint.column === SCHEMA })),
      cost: given.includes(NAME) ? 1 : 1000,
      isOrdered,
    };
  }

  *scan({ given, isOrdered }: Scan, args: Arguments): Generator<Row, void, unknown> {
    const context = this.#context;
    const valueFor = (column: number) =>
      given.includes(column) ? args.text(given.indexOf(column)) : undefined;
    const [declared] = tokenize(context.args[0] ?? 'main');
    const asked = valueFor(SCHEMA) ?? (declared ? unquoted(declared) : '');
    const [name, isAggregate] = [valueFor(NAME), Number(valueFor(AGGREGATE) ?? 0) !== 0];
    const known = context.first('select name from pragma_database_list where name = ? collate nocase', [
      asked,
    ]);
    if (!known) return;
    const schema = known[0] as string;
    // This statement holds the snapshot whose pages are read, so it has to be running even for the first tree.
    const trees = `select name, rootpage, (select count(*) from ${quoteName(schema)}.sqlite_schema) from (
      select 'sqlite_schema' name, 1 rootpage
      union all select name, rootpage from ${quoteName(schema)}.sqlite_schema where rootpage != 0)
      ${name === undefined ? '' : 'where name = ?'} ${isOrdered ? 'order by name' : ''}`;

    for (const tree of context.rows(trees, name === undefined ? [] : [name])) {
      const first = context.page(schema, 1);
      const pageSize = first.length;
      const usable = pageSize - (first[RESERVED_SPACE_AT] as number);
      const pages = walk((page) => context.page(schema, page), usable, Number(tree.value(1)), '/');
      let offset = 0;
      for (const use of isAggregate ? [total(pages)] : pages) {
        // As in SQLite, an overflow page has the offset of the row before.
        const own = (use.number - 1) * pageSize;
        const place = isAggregate
          ? [null, use.number * pageSize]
          : [use.type === 'overflow' ? offset : own, pageSize];
        const { path, number, type, cells, payload, unused, largest } = use;
        const values = [
          path,
          number,
          type,
          cells,
          payload,
          unused,
          largest,
          ...place,
          schema,
          Number(isAggregate),
        ];
        const result = (value: string | number | null = null): Result =>
          typeof value === 'number' ? { integer: value } : value;
        yield {
          rowid: number,
          column: (index) => (index === NAME ? tree.result(0) : result(values[index - 1])),
        };
        offset = own;
      }
    }
  }
}

/** A page, and then for each of its cells the overflow pages and the child. */
function* walk(
  read: (page: number) => Uint8Array,
  usable: number,
  number: number,
  path: string,
): Generator<PageUse> {
  const page = new BtreePage(read(number), number, usable);
  if ((!page.isLeaf && !page.isInterior) || path.length > 4 * DEEPEST_TREE)
    throw malformed(`page ${number} does not fit its tree`);
  const cells = page.cells();
  yield {
    path,
    number,
    type: page.isLeaf ? 'leaf' : 'internal',
    cells: page.cellCount,
    payload: cells.reduce((sum, { local }) => sum + local.length, 0),
    unused: unusedBytes(page),
    largest: cells.reduce((most, { size }) => Math.max(most, size), 0),
  };
  const hex = (value: number, digits: number) => value.toString(16).padStart(digits, '0');
  for (let index = 0; index <= page.cellCount; index++) {
    const cell = cells[index];
    let [next, rest] = cell ? [cell.overflow ?? 0, cell.size - cell.local.length] : [0, 0];
    for (let count = 0; rest > 0; count++) {
      const payload = Math.min(rest, usable - 4);
      const use = { type: 'overflow', cells: 0, payload, unused: usable - 4 - payload, largest: 0 };
      yield { path: `${path}${hex(index, 3)}+${hex(count, 6)}`, number: next, ...use };
      rest -= payload;
      if (rest > 0) next = uint32At(read(next), 0);
    }
    if (page.isInterior) yield* walk(read, usable, page.child(index), `${path}${hex(index, 3)}/`);
  }
}

/** The gap before the cells, the fragments among them, and the free blocks. */
function unusedBytes({ bytes, headerAt, pointersAt, cellCount, number }: BtreePage): number {
  let unused = uint16At(bytes, headerAt + 5) - pointersAt - 2 * cellCount + (bytes[headerAt + 7] as number);
  for (let at = uint16At(bytes, headerAt + 1), last = 0; at !== 0; at = uint16At(bytes, at)) {
    if (at <= last) throw malformed(`the free blocks of page ${number} are out of order`);
    unused += uint16At(bytes, at + 2);
    last = at;
  }
  return unused;
}

/** `number` is then how many pages there are. */
function total(pages: Iterable<PageUse>): PageUse {
  const sum = { path: null, number: 0, type: null, cells: 0, payload: 0, unused: 0, largest: 0 };
  for (const { cells, payload, unused, largest } of pages) {
    sum.number++;
    sum.cells += cells;
    sum.payload += payload;
    sum.unused += unused;
    sum.largest = Math.max(sum.largest, largest);
  }
  return sum;
}
