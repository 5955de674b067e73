// How an R*Tree is stored. `%_node` has a blob for each node, and the root is node 1. `%_rowid` gives each id's leaf and
// auxiliary values, and `%_parent` each other node's parent.
import { dataView } from '../../base/bytes.js';
import { joinHalves } from '../bytes.js';

export const ROOT_NODE = 1;
export const DEEPEST_RTREE = 40;

export interface RtreeShape {
  /** A least and a greatest for each dimension. */
  readonly coordinates: number;
  /** They are 32-bit integers, and not 32-bit floats. */
  readonly isInteger: boolean;
}

/** Two bytes of depth, two of count, and then cells: an id of eight bytes, and coordinates of four. All big-endian. */
export class RtreeNode {
  readonly cellCount: number;
  readonly #fields: DataView;
  readonly #cellBytes: number;
  readonly #isInteger: boolean;

  /** Undefined if `blob` cannot be a node. */
  static parse(blob: unknown, shape: RtreeShape): RtreeNode | undefined {
    if (!(blob instanceof Uint8Array) || blob.length < 4) return undefined;
    const node = new RtreeNode(blob, shape);
    return 4 + node.cellCount * node.#cellBytes <= blob.length ? node : undefined;
  }

  private constructor(blob: Uint8Array, { coordinates, isInteger }: RtreeShape) {
    this.#fields = dataView(blob);
    this.#cellBytes = 8 + 4 * coordinates;
    this.#isInteger = isInteger;
    this.cellCount = this.#fields.getUint16(2);
  }

  /** Of the whole tree, in the root alone. 0 if the root is a leaf. */
  get depth(): number {
    return this.#fields.getUint16(0);
  }

  /** A row's id in a leaf, and otherwise the number of a child. It is a number if that is exact. */
  id(cell: number): number | bigint {
    const at = 4 + cell * this.#cellBytes;
    const high = this.#fields.getInt32(at);
    const low = this.#fields.getUint32(at + 4);
    const id = high * 2 ** 32 + low;
    return Number.isSafeInteger(id) ? id : joinHalves(high, low);
  }

  coordinate(cell: number, index: number): number {
    const at = 12 + cell * this.#cellBytes + 4 * index;
    return this.#isInteger ? this.#fields.getInt32(at) : this.#fields.getFloat32(at);
  }
}
