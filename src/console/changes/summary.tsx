// The list of what changed between two points: tables with their counts, and the schema.
import type { Diff, SchemaChange, TableChanges } from '../../service/operations/replies.js';
import { Button } from '../page/parts.js';
import { note } from '../state/address.js';

export const VERBS = { insert: 'inserted', update: 'updated', delete: 'deleted' };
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
  return (
    <li>
      <Button aria-current={isOpen} onClick={() => note({ table: changes.table, offset: undefined })}>
        <strong>{changes.table}</strong>
        {counts}
      </Button>
    </li>
  );
}

function SchemaItem({
  change,
  findWhen,
}: {
  change: SchemaChange;
  findWhen: (change: SchemaChange) => void;
}) {
  const { type, object, name } = change;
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
          <Button class="link" onClick={() => findWhen(change)}>
            When?
          </Button>
        )}
      </details>
    </li>
  );
}

export function Summary({
  diff,
  open,
  findWhen,
}: {
  diff: Diff;
  open: string | undefined;
  findWhen: (change: SchemaChange) => void;
}) {
  return (
    <ul id="changed" aria-label="What changed">
      {diff.tables.map((changes) => (
        <TableItem key={changes.table} changes={changes} isOpen={changes.table === open} />
      ))}
      {diff.schema.map((change) => (
        <SchemaItem change={change} findWhen={findWhen} />
      ))}
    </ul>
  );
}
