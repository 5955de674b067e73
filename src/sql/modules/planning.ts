// Reads and fills in a `sqlite3_index_info`. The numbers are offsets in its 32-bit layout.
import type { Sqlite } from '../sqlite.js';
import { allocate, CONSTRAINT, OK } from '../vfs/wa-sqlite.js';
import type { Constraint, Operator, VirtualTable } from './module.js';

const INFO = {
  constraintCount: 0,
  constraints: 4,
  orderCount: 8,
  order: 12,
  usage: 16,
  detail: 24,
  ownsDetail: 28,
  isOrdered: 32,
  cost: 40,
  rows: 48,
  flags: 56,
  columnsRead: 64,
};
const OPERATORS: Readonly<Record<number, Operator>> = {
  2: '=',
  4: '>',
  8: '<=',
  16: '<',
  32: '>=',
  64: 'match',
  68: '!=',
  73: 'limit',
  74: 'offset',
};

/** `xBestIndex`. */
export function choosePlan({ module, values }: Sqlite, table: VirtualTable, info: number): number {
  const int = (address: number) => values.memory.getInt32(address, true);
  const setInt = (address: number, value: number | boolean | undefined) =>
    values.memory.setInt32(address, Number(value ?? 0), true);

  const constraints = Array.from({ length: int(info + INFO.constraintCount) }, (_, index): Constraint => {
    const at = int(info + INFO.constraints) + 12 * index;
    const operator = OPERATORS[values.memory.getUint8(at + 4)] ?? 'other';
    return {
      column: int(at),
      operator,
      isUsable: values.memory.getUint8(at + 5) !== 0,
      isList: module._sqlite3_vtab_in(info, index, -1) !== 0,
      collation: values.text(module._sqlite3_vtab_collation(info, index)).toUpperCase(),
    };
  });
  const orderBy = Array.from({ length: int(info + INFO.orderCount) }, (_, index) => {
    const at = int(info + INFO.order) + 8 * index;
    return { column: int(at), isDescending: values.memory.getUint8(at + 4) !== 0 };
  });
  // The last bit stands for all further columns.
  const columnsRead = values.memory.getBigUint64(info + INFO.columnsRead, true);
  const reads = (column: number) => ((columnsRead >> BigInt(Math.min(column, 63))) & 1n) === 1n;

  const plan = table.plan({ constraints, orderBy, reads });
  if (!plan) return CONSTRAINT;
  plan.uses.forEach(({ constraint, isExact, isWholeList }, position) => {
    const index = constraints.indexOf(constraint);
    setInt(int(info + INFO.usage) + 8 * index, position + 1);
    setInt(int(info + INFO.usage) + 8 * index + 4, isExact);
    if (isWholeList) module._sqlite3_vtab_in(info, index, 1);
  });
  const detail = allocate(module, JSON.stringify(plan.detail ?? null)).pointer;
  if (detail === 0) throw new RangeError('out of memory');
  setInt(info + INFO.detail, detail);
  setInt(info + INFO.ownsDetail, true);
  setInt(info + INFO.isOrdered, plan.isOrdered);
  setInt(info + INFO.flags, plan.isOneRow);
  values.memory.setFloat64(info + INFO.cost, plan.cost, true);
  if (plan.rows !== undefined)
    values.memory.setBigInt64(info + INFO.rows, BigInt(Math.ceil(plan.rows)), true);
  return OK;
}
