// SQLite's R*Tree modules, for reading. The arguments are an id, pairs of coordinates, and `+auxiliary` columns.
import { tokenize } from '../../../sqlite/lexer.js';
import type { RtreeNode } from '../../../sqlite/storage/rtree.js';
import { type Arguments, FLOAT, INTEGER, NULL, type Result } from '../../values.js';
import type { Plan, Query, Row, TableContext, VirtualModule, VirtualTable } from '../module.js';
import { checkTree } from './check.js';
import { type Bound, type Entry, Tree } from './tree.js';

/** SQLite's own guesses, so that joins go in the same order. */
const [USUAL_ROWS, COST_OF_ROW, COST_OF_ID] = [2 ** 20, 6, 30];
const COMPARISONS: readonly string[] = ['=', '<', '<=', '>', '>='];

type Search = 'id' | (readonly [coordinate: number, operator: string])[];

export const RTREES = ['rtree', 'rtree_i32'].map(
  (name): VirtualModule => ({
    kind: 'module',
    name,
    shadowTables: ['node', 'parent', 'rowid'],
    connect: (context) => new RtreeTable(context, name === 'rtree_i32'),
  }),
);

class RtreeTable implements VirtualTable<Search> {
  readonly declaration: string;
  readonly #tree: Tree;

  constructor(context: TableContext, isInteger: boolean) {
    const { args } = context;
    const columns = args.map((arg, index) => {
      const [first, second] = tokenize(arg);
      return first?.text === '+'
        ? second?.text
        : `${first?.text} ${index === 0 || isInteger ? 'INT' : 'REAL'}`;
    });
    this.declaration = `create table x (${columns.join(', ')})`;
    const coordinates = args.filter((arg) => !arg.startsWith('+')).length - 1;
    this.#tree = new Tree(context, { coordinates, isInteger });
  }

  plan({ constraints }: Query): Plan<Search> {
    const usable = constraints.filter(({ isUsable, operator }) => isUsable && COMPARISONS.includes(operator));
    const byId = usable.find(({ column, operator }) => column <= 0 && operator === '=');
    if (byId) {
      const uses = [{ constraint: byId, isExact: true }];
      return { detail: 'id', uses, cost: COST_OF_ID, rows: 1, isOneRow: true };
    }
    const bounds = usable.filter(({ column }) => column > 0 && column <= this.#tree.shape.coordinates);
    const rows = USUAL_ROWS / 2 ** bounds.length;
    return {
      detail: bounds.map(({ column, operator }) => [column - 1, operator]),
      uses: bounds.map((constraint) => ({ constraint, isExact: true })),
      cost: COST_OF_ROW * rows,
      rows,
    };
  }

  *scan(search: Search, args: Arguments): Generator<Row, void, unknown> {
    const row = new RtreeRow(this.#tree);
    if (search === 'id') {
      const found = this.#tree.find(args.value(0));
      if (found) yield Object.assign(row, found);
      return;
    }
    const bounds: Bound[] = [];
    for (const [index, [coordinate, operator]] of search.entries()) {
      const type = args.numericType(index);
      if (type === INTEGER || type === FLOAT) {
        const value = args.real(index);
        const exact = Math.abs(value) < 2 ** 53 ? value : (args.value(index) as number | bigint);
        bounds.push({ coordinate, operator, value: exact });
        // Every number is less than text and blobs.
      } else if (type === NULL || operator[0] !== '<') return;
    }
    yield* this.#tree.search(bounds, row);
  }

  check(): string | undefined {
    return checkTree(this.#tree);
  }
}

class RtreeRow implements Row, Entry {
  node!: RtreeNode;
  cell = 0;
  readonly #tree: Tree;

  constructor(tree: Tree) {
    this.#tree = tree;
  }

  get rowid(): number | bigint {
    return this.node.id(this.cell);
  }

  column(index: number): Result {
    const { shape, context } = this.#tree;
    if (index > 0 && index <= shape.coordinates) {
      const value = this.node.coordinate(this.cell, index - 1);
      return shape.isInteger ? { integer: value } : value;
    }
    const id = this.rowid;
    if (index === 0) return typeof id === 'number' ? { integer: id } : id;
    for (const row of this.#tree.row(BigInt(id))) return row.copy(index - shape.coordinates + 1);
    context.damaged(`row ${id} has lost its auxiliary values`);
    return null;
  }
}
