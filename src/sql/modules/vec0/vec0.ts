// sqlite-vec's vec0 module, for reading. Its columns are the key, the user's, and the hidden `distance` and `k`.
import { LitetapError } from '../../../base/errors.js';
import { quoteName } from '../../../sqlite/quoting.js';
import { parseVec0, type Vec0Layout } from '../../../sqlite/storage/vec0.js';
import type { Arguments } from '../../values.js';
import type {
  Constraint,
  Plan,
  Query,
  Row,
  TableContext,
  Use,
  VirtualModule,
  VirtualTable,
} from '../module.js';
import { NearestSearch, type Terms } from './nearest.js';
import { type Chunk, type Place, Storage, unknownStorage } from './storage.js';

const MOST_METADATA_COLUMNS = 16;
const COMPARISONS: readonly string[] = ['=', '!=', '<', '<=', '>', '>='];

type Search = 'all' | 'key' | Terms;

const numbered = (name: string) =>
  Array.from({ length: MOST_METADATA_COLUMNS }, (_, number) => name + String(number).padStart(2, '0'));

export const VEC0: VirtualModule = {
  kind: 'module',
  name: 'vec0',
  // sqlite-vec does not claim its `vector_chunks` tables.
  shadowTables: [
    'rowids',
    'chunks',
    'auxiliary',
    'info',
    ...numbered('metadatachunks'),
    ...numbered('metadatatext'),
  ],
  connect(context) {
    const layout = parseVec0(context.args);
    if (typeof layout === 'string') throw unknownStorage(context, layout);
    return new VectorTable(context, layout);
  },
};

class VectorTable implements VirtualTable<Search> {
  readonly declaration: string;
  readonly #storage: Storage;
  readonly #distanceColumn: number;

  constructor(context: TableContext, layout: Vec0Layout) {
    const { key, columns } = layout;
    const names = [
      key ? `${quoteName(key.name)} primary key` : 'rowid',
      ...columns.map(({ name }) => quoteName(name)),
    ];
    this.declaration = `create table x (${names.join(', ')}, distance hidden, k hidden) ${key ? 'without rowid' : ''}`;
    this.#storage = new Storage(context, layout);
    this.#distanceColumn = names.length;
  }

  /** The costs are sqlite-vec's. In a join they decide which conditions filter the search, and which its results. */
  plan(query: Query): Plan<Search> | undefined {
    const { constraints } = query;
    const matches = constraints.filter((one) => one.operator === 'match' && this.#kindOf(one) === 'vector');
    if (matches.length > 1) throw refusal('a search can have only one MATCH');
    if (matches[0]) return this.#planNearest(matches[0], query);
    const byKey = constraints.find(
      ({ column, operator, isUsable, collation }) =>
        isUsable && column === 0 && operator === '=' && collation === 'BINARY',
    );
    if (byKey) return { detail: 'key', uses: [{ constraint: byKey, isExact: true }], cost: 10, rows: 1 };
    return { detail: 'all', uses: [], cost: 3e6, rows: 1e5 };
  }

  *scan(search: Search, args: Arguments): Generator<Row, void, unknown> {
    const storage = this.#storage;
    storage.checkVersion();
    if (search === 'all') {
      for (const chunk of storage.chunks())
        for (const place of chunk.rows) yield this.#row(place, null, chunk);
    } else if (search === 'key') {
      const place = storage.find(args.value(0));
      if (place) yield this.#row(place, null);
    } else
      for (const found of new NearestSearch(storage, search, args).run())
        yield this.#row(found, found.distance);
  }

  #row(place: Place, distance: number | null, chunk?: Chunk): Row {
    const column = (index: number) => {
      if (index < this.#distanceColumn) return this.#storage.value(index, place, chunk);
      return index === this.#distanceColumn ? distance : null;
    };
    return { rowid: place.rowid, column };
  }

  #planNearest(match: Constraint, { constraints, orderBy }: Query): Plan<Search> | undefined {
    const k = constraints.find((one) => one.operator === '=' && this.#kindOf(one) === 'k');
    if (!match.isUsable || k?.isUsable === false) return undefined;
    const limits = constraints.filter(({ operator, isUsable }) => isUsable && /limit|offset/.test(operator));
    const isByDistance = orderBy.every(
      ({ column, isDescending }) => column === this.#distanceColumn && !isDescending,
    );
    if (!k && (limits.length === 0 || !isByDistance || orderBy.length > 1))
      throw refusal('a search needs `k = ?`, or a LIMIT that follows ORDER BY distance alone');

    const uses: Use[] = [match, ...(k ? [k] : [])].map((constraint) => ({ constraint, isExact: true }));
    // SQLite still skips the offset itself.
    if (!k) uses.push(...limits.map((constraint) => ({ constraint })));
    for (const constraint of constraints) {
      const kind = this.#kindOf(constraint);
      if (!constraint.isUsable || !this.#filtersSearch(constraint)) continue;
      // Each partition in a list is searched by itself.
      uses.push({ constraint, isExact: true, isWholeList: constraint.isList && /key|metadata/.test(kind) });
    }
    const detail = uses.map(
      ({ constraint, isWholeList }) => [constraint.column, isWholeList ? 'in' : constraint.operator] as const,
    );
    return { detail, uses, cost: 30, rows: 10 };
  }

  /** Whether a condition narrows the rows that are searched. Otherwise SQLite applies it to those that are found. */
  #filtersSearch(constraint: Constraint): boolean {
    const kind = this.#kindOf(constraint);
    const isComparison = COMPARISONS.includes(constraint.operator);
    if (kind === 'auxiliary') throw refusal('a search cannot be filtered by an auxiliary column');
    if (kind === 'key') return constraint.isList;
    if (kind === 'partition') return isComparison;
    if (kind !== 'metadata' && kind !== 'distance') return false;
    if (isComparison) return true;
    throw refusal(`a search can be filtered only by IN and ${COMPARISONS.join(' ')}`);
  }

  #kindOf({ column, operator }: Constraint): string {
    if (operator === 'limit' || operator === 'offset') return operator;
    if (column >= this.#distanceColumn) return column === this.#distanceColumn ? 'distance' : 'k';
    return column === 0 ? 'key' : (this.#storage.layout.columns[column - 1]?.kind ?? 'rowid');
  }
}

function refusal(why: string): LitetapError {
  return new LitetapError('SQL_ERROR', `in a vec0 table, ${why}`);
}
