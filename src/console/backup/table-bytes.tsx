// Which tables the backup's bytes come from.
import { useState } from 'preact/hooks';
import { formatBytes, formatShare } from '../page/format.js';
import { Button, ErrorBox } from '../page/parts.js';
import { steps } from '../state/address.js';
import { useAnswer } from '../state/answer.js';

const FIRST_SHOWN = 8;

export function TableBytes() {
  const {
    value: tables = [],
    error,
    activity,
  } = useAnswer({
    subject: 'tables',
    round: steps.value,
    ask: (api, signal) => api.bytesByTable(signal).then((all) => all.filter(({ bytes }) => bytes > 0)),
  });
  const [most, setMost] = useState(FIRST_SHOWN);
  const total = tables.reduce((sum, { bytes }) => sum + bytes, 0) || 1;
  return (
    <div id="table-bytes" class="card">
      <div class="bar">
        <h3>Where the bytes come from</h3>
        <span class="muted">
          {activity === 'running'
            ? 'Reading the page indexes…'
            : 'What the changes to each table and index added to the stored files. ≈ marks an estimate.'}
        </span>
      </div>
      {error && <ErrorBox error={error} />}
      <ul class="lanes">
        {tables.slice(0, most).map(({ name, type, table, size, bytes, estimated }) => (
          <li>
            <div>
              <strong>{name}</strong>{' '}
              <small>
                {[type === 'index' && `index of ${table}`, size > 0 && `${formatBytes(size)} now`]
                  .filter(Boolean)
                  .join(', ')}
              </small>
            </div>
            <div
              class="lane share"
              style={{ '--share': bytes / total }}
            >{`${estimated ? '≈ ' : ''}${formatBytes(bytes)} · ${formatShare(bytes / total)}`}</div>
          </li>
        ))}
      </ul>
      {tables.length > most && (
        <div class="bar">
          <Button class="link" onClick={() => setMost(tables.length)}>
            Show all {tables.length}
          </Button>
        </div>
      )}
    </div>
  );
}
