// The list of what changed between two points: tables with their counts, and the schema.
import type { ColumnChanges, Diff, SchemaChange, TableChanges } from '../../service/operations/replies.js';
import { formatCount } from '../page/format.js';
import { Button } from '../page/parts.js';
import { valueSql } from '../result/values.js';
import { note } from '../state/address.js';
import { UNFILTERED } from '../state/link.js';
import { VERBS } from './cells.js';
import { findWhen } from './find-when.js';
import { spanOf } from './undo-script.js';

const SCHEMA_VERBS = { create: 'created', drop: 'dropped', alter: 'altered' };
const KINDS = { create: 'insert', drop: 'delete', alter: 'update' };

function TableItem({ changes, isOpen }: { changes: TableChanges; isOpen: boolean }) {
  const counts = (['delete', 'update', 'insert'] as const).map((kind) => {
    const rows = changes[`${kind}s`];
    return (
      rows > 0 && (
        <>
          {' '}
          <span class={kind}>{`${rows.toLocaleString('en-US')} ${VERBS[kind]}`}</span>
        </>
      )
    );
  });
  const open = () => note({ table: changes.table, ...UNFILTERED });
  return (
    <li>
      <Button aria-current={isOpen} onClick={open}>
        <strong>{changes.table}</strong>
        {counts}
      </Button>
    </li>
  );
}

/** Holds from the moment of the change. */
function conditionOf({ name, new: sql }: SchemaChange): string {
  const object = `select 1 from sqlite_schema where name = ${valueSql(name)}`;
  return sql === null ? `not exists (${object})` : `exists (${object} and sql = ${valueSql(sql)})`;
}

function ColumnFates({ renamed, dropped }: ColumnChanges) {
  return (
    <ul class="fates">
      {dropped.map(({ name, values }) => (
        <li class="delete">{`${name} dropped: ${formatCount(values, 'value')} lost`}</li>
      ))}
      {renamed.map(({ old, name }) => (
        <li>{`${old} renamed to ${name}`}</li>
      ))}
    </ul>
  );
}

function SchemaItem({ change, diff }: { change: SchemaChange; diff: Diff }) {
  const { type, object, name } = change;
  const columns = object === 'table' && diff.columns.find(({ table }) => table === name);
  return (
    <li>
      <details>
        <summary>
          <strong>{name}</strong> <span class={KINDS[type]}>{`${object} ${SCHEMA_VERBS[type]}`}</span>
        </summary>
        {change.old !== null && <del>{change.old}</del>}
        {change.new !== null && <ins>{change.new}</ins>}
        {/* A pragma has no row in the schema to look for. */}
        {object !== 'pragma' && (
          <Button class="link" onClick={() => findWhen(conditionOf(change), spanOf(diff).to)}>
            Find when
          </Button>
        )}
      </details>
      {columns && <ColumnFates {...columns} />}
    </li>
  );
}

export function Summary({ diff, open }: { diff: Diff; open: string | undefined }) {
  return (
    <ul id="changed" aria-label="What changed">
      {diff.tables.map((changes) => (
        <TableItem key={changes.table} changes={changes} isOpen={changes.table === open} />
      ))}
      {diff.schema.map((change) => (
        <SchemaItem change={change} diff={diff} />
      ))}
    </ul>
  );
}
