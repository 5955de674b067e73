import { DEEPEST_RTREE, ROOT_NODE, RtreeNode, type RtreeShape } from '../../../sqlite/storage/rtree.js';
import type { SqlValue } from '../../../sqlite/values.js';
import type { TableContext } from '../module.js';

/** A comparison of one coordinate with a value. */
export interface Bound {
  readonly coordinate: number;
  readonly operator: string;
  /** A bigint only where a number would not be exact. */
  readonly value: number | bigint;
}

/** A cell of a leaf. */
export interface Entry {
  node: RtreeNode;
  cell: number;
}

/** Reads one R*Tree through its shadow tables. */
export class Tree {
  readonly context: TableContext;
  readonly shape: RtreeShape;
  readonly #nodeSql: string;
  readonly #rowSql: string;

  constructor(context: TableContext, shape: RtreeShape) {
    this.context = context;
    this.shape = shape;
    this.#nodeSql = `select data from ${context.shadowTable('node')} where nodeno = ?`;
    this.#rowSql = `select * from ${context.shadowTable('rowid')} where rowid = ?`;
  }

  blob(number: number | bigint): SqlValue | undefined {
    return this.context.first(this.#nodeSql, [BigInt(number)])?.[0];
  }

  /** An id's row of `%_rowid`: the id, its leaf, and its auxiliary values. */
  row(id: SqlValue): ReturnType<TableContext['rows']> {
    return this.context.rows(this.#rowSql, [id]);
  }

  find(wanted: SqlValue): Entry | undefined {
    const [id, leaf] = this.context.first(this.#rowSql, [wanted]) ?? [];
    if (id === undefined) return undefined;
    const node = typeof leaf === 'bigint' ? this.#node(leaf) : undefined;
    for (let cell = 0; node && cell < node.cellCount; cell++)
      if (BigInt(node.id(cell)) === id) return { node, cell };
    this.context.damaged(`row ${id} is not in its node`);
    return undefined;
  }

  /**
   * Moves `entry` to each row that is within `bounds`, in the order of the tree. A pass skips the nodes that it lacks,
   * and so finds all of the next level at once.
   */
  *search<T extends Entry>(bounds: readonly Bound[], entry: T): Generator<T, void, unknown> {
    const root = this.#node(ROOT_NODE);
    if (!root) return;
    if (root.depth > DEEPEST_RTREE) return this.context.damaged('it is impossibly deep');
    const path: Entry[] = [{ node: root, cell: 0 }];
    for (let at = path.at(-1); at; at = path.at(-1)) {
      const { node } = at;
      if (path.length > root.depth) {
        for (let cell = 0; cell < node.cellCount; cell++) {
          if (!isWithin(node, cell, bounds)) continue;
          entry.node = node;
          entry.cell = cell;
          yield entry;
        }
        path.pop();
      } else if (at.cell === node.cellCount) path.pop();
      else {
        const cell = at.cell++;
        const child = mayHold(node, cell, bounds) && this.#node(node.id(cell));
        if (child) path.push({ node: child, cell: 0 });
      }
    }
  }

  #node(number: number | bigint): RtreeNode | undefined {
    const node = RtreeNode.parse(this.blob(number), this.shape);
    if (!node) this.context.damaged(`node ${number} is missing or cut short`);
    return node;
  }
}

function isWithin(node: RtreeNode, cell: number, bounds: readonly Bound[]): boolean {
  for (const { coordinate, operator, value } of bounds) {
    const own = node.coordinate(cell, coordinate);
    const holds =
      own < value ? operator[0] === '<' : own > value ? operator[0] === '>' : operator.endsWith('=');
    if (!holds) return false;
  }
  return true;
}

/** Either end of a row's box can lie anywhere in its parent's. */
function mayHold(node: RtreeNode, cell: number, bounds: readonly Bound[]): boolean {
  for (const { coordinate, operator, value } of bounds) {
    if (operator[0] !== '>' && node.coordinate(cell, coordinate & ~1) > value) return false;
    if (operator[0] !== '<' && node.coordinate(cell, coordinate | 1) < value) return false;
  }
  return true;
}
