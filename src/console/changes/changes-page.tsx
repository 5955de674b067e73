// "What happened?": what changed between the timeline's two ends, and the script that undoes it.
import { useLayoutEffect } from 'preact/hooks';
import type { Diff } from '../../service/operations/replies.js';
import type { ApiError } from '../http/request.js';
import { formatMoment } from '../page/format.js';
import { Button, ErrorBox, Notice, Quiet } from '../page/parts.js';
import { isLitestreams } from '../query/tables.js';
import { go, link, note, steps } from '../state/address.js';
import { useAnswer } from '../state/answer.js';
import { pointOf } from '../state/link.js';
import { isLocating, outcomeOf, positionOf } from '../state/points.js';
import { history, points } from '../state/server.js';
import { ChangedRows } from './changed-rows.js';
import { FindWhen } from './find-when.js';
import { Summary } from './summary.js';
import { UndoBar } from './undo-bar.js';

const SETTLE_MS = 250;
const FIRST_SPAN_MS = 3_600_000;

/** Where a comparison starts until the user says: an hour before its end, or as near to that as there is a point. */
function firstPoint(): string | undefined {
  if (!history.value || isLocating.value) return undefined;
  const limit = Date.parse((positionOf('at') ?? points.value.at(-1))?.time ?? '') - FIRST_SPAN_MS;
  const start = points.value.findLast(({ time }) => Date.parse(time) <= limit) ?? points.value[0];
  return start && pointOf(start);
}

/** Losses first, since those are what people come looking for. Litestream's own table says nothing of the data. */
function byConcern(diff: Diff): Diff {
  const tables = diff.tables.filter(({ table }) => !isLitestreams(table));
  return { ...diff, tables: tables.sort((a, b) => b.deletes - a.deletes || b.updates - a.updates) };
}

function NoChanges({ diff, error }: { diff: Diff | undefined; error: ApiError | undefined }) {
  const [earliest] = points.value;
  if (error) {
    const isTooEarly = error.code === 'POINT_UNAVAILABLE' && outcomeOf('from') instanceof Error && earliest;
    return (
      <ErrorBox error={error}>
        {isTooEarly && (
          <Button onClick={() => go({ from: pointOf(earliest) })}>
            Compare from the earliest point, {formatMoment(earliest.time)}
          </Button>
        )}
      </ErrorBox>
    );
  }
  if (!diff) return <Notice title="Comparing…">Only the pages that differ are read.</Notice>;
  const times = `${formatMoment(diff.from.time)} and ${formatMoment(diff.to.time)}`;
  if (diff.from.txid > diff.to.txid)
    return <Notice title="From is later than To">They are {times}. Choose an earlier From.</Notice>;
  return (
    <Notice title="Nothing changed">
      The data is the same at {times}. Drag From and To on the timeline to compare other points.
    </Notice>
  );
}

function Changes({ diff }: { diff: Diff }) {
  const open = diff.tables.find(({ table }) => table === link.value.table) ?? diff.tables[0];
  return (
    <div id="diff" class="card">
      <Summary diff={diff} open={open?.table} />
      {open && <ChangedRows diff={diff} changes={open} />}
      <UndoBar diff={diff} table={open?.table} />
    </div>
  );
}

export function ChangesPage() {
  const { from, at } = link.value;
  const start = from ?? firstPoint();
  const {
    value: diff,
    error = from === undefined && history.value instanceof Error ? history.value : undefined,
  } = useAnswer(
    from !== undefined &&
      !isLocating.value && {
        // The script of the last two points must not be taken for that of these.
        subject: [from, at, steps.value],
        settleMs: SETTLE_MS,
        ask: (api, signal) => api.diff({ from, to: at }, signal).then(byConcern),
      },
  );
  const compared = diff && pointOf(diff.to);
  useLayoutEffect(() => note({ from: start, compared }), [from, start, compared]);
  const hasChanges = diff && diff.from.txid <= diff.to.txid && diff.tables.length + diff.schema.length > 0;
  return (
    <section id="changes-page" class="page" aria-label="What happened?">
      <FindWhen>{(error || (diff && !at)) && <Quiet onClick={() => go({})}>Compare again</Quiet>}</FindWhen>
      {hasChanges ? (
        <Changes diff={diff} />
      ) : (
        <div id="no-diff" class="card stage">
          <NoChanges diff={diff} error={error} />
        </div>
      )}
    </section>
  );
}
