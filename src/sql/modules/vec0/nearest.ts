// The nearest neighbours of a vector. As in sqlite-vec, every vector that the filters leave is compared with it.
import { type MetadataColumn, slotRange, type VectorColumn } from '../../../sqlite/storage/vec0.js';
import { compareValues } from '../../../sqlite/stored-values.js';
import type { SqlValue } from '../../../sqlite/values.js';
import { type Arguments, NULL } from '../../values.js';
import type { Operator } from '../module.js';
import { lowerBoundFor } from './estimates.js';
import type { Chunk, Place, Storage } from './storage.js';
import { DISTANCES, invalidVector, readVector, type Vector, vectorOf } from './vectors.js';

const MOST_NEIGHBOURS = 4096;
const encoder = new TextEncoder();

/** What each of a search's values is for: a column of the table, and how it is compared. */
export type Terms = readonly (readonly [column: number, operator: Operator | 'in'])[];

export interface Neighbour extends Place {
  readonly distance: number;
}

type Comparable = number | bigint | Uint8Array;

export class NearestSearch {
  readonly #storage: Storage;
  #column!: VectorColumn;
  #query!: Vector;
  #count = 0;
  readonly #partitions: string[] = [];
  readonly #partitionValues: SqlValue[] = [];
  readonly #filters: ((place: Place, chunk: Chunk) => boolean)[] = [];
  readonly #distanceFilters: ((distance: number) => boolean)[] = [];

  constructor(storage: Storage, terms: Terms, args: Arguments) {
    this.#storage = storage;
    for (const [index, [column, operator]] of terms.entries()) this.#addTerm(column, operator, args, index);
  }

  run(): Neighbour[] {
    const nearest: Neighbour[] = [];
    if (this.#count === 0) return nearest;
    for (const chunk of this.#storage.chunks(this.#partitions, this.#partitionValues)) {
      const rows = this.#filters.reduce(
        (left, filter) => left.filter((row) => filter(row, chunk)),
        chunk.rows,
      );
      const bound = nearest[this.#count - 1]?.distance;
      // The sort is stable, and sqlite-vec settles a tie for the earlier chunk, and within one for the later slot.
      nearest.push(...this.#closerThan(bound, rows).reverse());
      nearest.sort((a, b) => rank(a.distance) - rank(b.distance)).splice(this.#count);
      this.#storage.context.checkCancelled();
    }
    return nearest;
  }

  #closerThan(bound: number | undefined, rows: readonly Place[]): Neighbour[] {
    const [first, last] = [rows[0], rows.at(-1)];
    const found: Neighbour[] = [];
    if (!first || !last) return found;
    const [column, query] = [this.#column, this.#query.elements];
    const [measure, lowerBound] = [DISTANCES[column.metric], lowerBoundFor(column.metric, query)];
    this.#storage.withSlots(column, first, last, (bytes) => {
      const all = vectorOf(column.element, bytes).elements;
      for (const row of rows) {
        const from = (row.slot - first.slot) * query.length;
        if (bound !== undefined && lowerBound && lowerBound(query, all, from) > bound) continue;
        const distance = Math.fround(measure(query, all, from));
        if (bound !== undefined && rank(distance) >= rank(bound)) continue;
        if (this.#distanceFilters.every((filter) => filter(distance))) found.push({ ...row, distance });
      }
    });
    return found;
  }

  #addTerm(position: number, operator: Terms[number][1], args: Arguments, index: number): void {
    const { columns, key } = this.#storage.layout;
    const column = columns[position - 1];
    if (operator === 'limit' || operator === 'offset' || position === columns.length + 2) {
      this.#count += Number(args.integer(index));
      if (this.#count < 0 || this.#count > MOST_NEIGHBOURS)
        throw invalidVector(`the number of neighbours must be from 0 to ${MOST_NEIGHBOURS}`);
    } else if (position === 0) {
      const rowidOf = (item: Arguments) =>
        key?.isText ? this.#storage.find(item.value(0))?.rowid : item.integer(0);
      const rowids = new Set(args.list(index, rowidOf));
      this.#filters.push(({ rowid }) => rowids.has(rowid));
    } else if (!column) {
      const target = args.type(index) === NULL ? Number.NaN : Math.fround(args.real(index));
      this.#distanceFilters.push((distance) => satisfies(Math.sign(distance - target), operator));
    } else if (column.kind === 'vector') this.#setQuery(column, readVector(args, index));
    else if (column.kind === 'metadata') this.#addFilter(column, operator, args, index);
    else {
      this.#partitions.push(`partition${column.number} ${operator} ?`);
      this.#partitionValues.push(args.value(index));
    }
  }

  #setQuery(column: VectorColumn, query: Vector): void {
    if (query.element !== column.element || query.elements.byteLength !== slotRange(column, 0)[1]) {
      const [wanted, given] = [column, query].map(({ element, dimensions }) => `${element}[${dimensions}]`);
      throw invalidVector(`the column ${column.name} is ${wanted}, but the vector to match is ${given}`);
    }
    this.#column = column;
    this.#query = query;
  }

  /** A value is cast to the column's type, as sqlite-vec does it. */
  #addFilter(column: MetadataColumn, operator: Terms[number][1], args: Arguments, index: number): void {
    const cast = (from: Arguments, at: number): Comparable[] => {
      if (from.type(at) === NULL) return [];
      if (column.type === 'text') return [encoder.encode(from.text(at) ?? '')];
      if (column.type === 'float') return [from.real(at)];
      return [column.type === 'boolean' ? Number(from.integer(at) !== 0n) : from.integer(at)];
    };
    const targets = operator === 'in' ? args.list(index, (item) => cast(item, 0)).flat() : cast(args, index);
    this.#filters.push((place, chunk) => {
      const value = this.#storage.metadata(column, place, chunk);
      return value !== null && targets.some((target) => satisfies(compareValues(value, target), operator));
    });
  }
}

/** The cosine distance from a vector of zeros is NaN, which comes last. */
function rank(distance: number): number {
  return Number.isNaN(distance) ? Number.MAX_VALUE : Math.min(distance, Number.MAX_VALUE / 2);
}

function satisfies(order: number, operator: string): boolean {
  if (order === 0) return operator !== '!=' && operator !== '<' && operator !== '>';
  return !Number.isNaN(order) && (operator === '!=' || operator[0] === (order < 0 ? '<' : '>'));
}
