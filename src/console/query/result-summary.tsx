// Below a result: how many rows it has, their downloads, and what they cost.
import type { ComponentChildren } from 'preact';
import { useState } from 'preact/hooks';
import type { Answer, Value } from '../../service/operations/replies.js';
import { formatBytes, formatCount, formatDuration, formatShare, shortTxid } from '../page/format.js';
import { download } from '../page/hand-over.js';
import { Button, Note, Quiet } from '../page/parts.js';
import { status } from '../state/server.js';
import { formatRows } from './exports.js';

function Cost({ bytes, requests }: Pick<Answer['stats'], 'bytes' | 'requests'>) {
  const size = status.value && status.value.pageCount * status.value.pageSize;
  const share = size ? bytes / size : 0;
  const parts = [
    `Fetched ${formatBytes(bytes)}${size ? ` of the ${formatBytes(size)} database` : ''}`,
    ...(share > 0 ? [formatShare(share)] : []),
    requests === 0 ? 'all cached' : formatCount(requests, 'request'),
  ];
  return (
    <span class="cost push">
      <span id="cost">{parts.join(' · ')}</span>
      <span id="cost-meter" aria-hidden="true">
        <span id="cost-share" style={{ width: share > 0 ? `max(3px, ${Math.min(100, 100 * share)}%)` : 0 }} />
      </span>
    </span>
  );
}

interface SummaryProps {
  readonly answer: Answer;
  /** In the order shown. */
  readonly rows: Value[][];
  readonly pager: ComponentChildren;
  readonly isLive: boolean;
}

export function ResultSummary({
  answer: { columns, txid, truncated, stats },
  rows,
  pager,
  isLive,
}: SummaryProps) {
  const [wasGuarded, setGuarded] = useState(false);
  const save = (format: 'csv' | 'json', guard = true) => {
    const text = formatRows({ columns, rows }, format, guard);
    const type = format === 'csv' ? 'text/csv' : 'application/json';
    download(
      ['result', shortTxid(txid), truncated ? `first-${rows.length}-rows` : undefined],
      format,
      new Blob([text], { type }),
    );
    setGuarded(format === 'csv' && text !== formatRows({ columns, rows }, format, false));
  };
  return (
    <>
      {wasGuarded && (
        <Note id="guarded">
          In that file, text that a spreadsheet would run as a formula, such as +47…, has a ' in front.{' '}
          <Button class="link" onClick={() => save('csv', false)}>
            Download it unchanged
          </Button>
        </Note>
      )}
      <div class="bar" id="summary">
        {/* Announcing every live result would drown out everything else. */}
        <span id="count" role="status" aria-live={isLive ? 'off' : 'polite'}>
          {`${truncated ? 'First ' : ''}${formatCount(rows.length, 'row')} in ${formatDuration(stats.durationMs)}`}
        </span>
        {pager}
        <span class="downloads">
          <Quiet id="csv" aria-label="Download CSV" onClick={() => save('csv')}>
            ↓ CSV
          </Quiet>
          <Quiet aria-label="Download JSON" onClick={() => save('json')}>
            ↓ JSON
          </Quiet>
        </span>
        <Cost {...stats} />
      </div>
    </>
  );
}
