// The Query page: the schema, the editor and the result.
import { useLayoutEffect, useState } from 'preact/hooks';
import type { Answer } from '../../service/operations/replies.js';
import { spanText } from '../page/format.js';
import { CopyButton } from '../page/hand-over.js';
import {
  ActivityLabel,
  Button,
  ErrorBox,
  Note,
  Notice,
  PositionLabel,
  Quiet,
  Segments,
} from '../page/parts.js';
import { OverTime } from '../result/over-time.js';
import { useResultView } from '../result/result-view.js';
import { go, link, note, steps } from '../state/address.js';
import { useAnswer } from '../state/answer.js';
import { type Link, toView } from '../state/link.js';
import { may } from '../state/server.js';
import { draft, editor, isEdited, run, runInstead } from './draft.js';
import { panelYaml } from './exports.js';
import { ParameterFields } from './parameter-fields.js';
import { bindings, withValues } from './parameters.js';
import { Recent } from './recent.js';
import { ResultSummary } from './result-summary.js';
import { rowNamer } from './row-source.js';
import { SchemaPanel, useTables } from './schema-panel.js';

const VIEW_NAMES = { table: 'Table', line: 'Line', bars: 'Bars' };
/** In seconds. */
const SPANS = [900, 3600, 6 * 3600, 86_400, 7 * 86_400];
const RUN_KEYS = /Mac|iPhone|iPad/.test(navigator.userAgent) ? '⌘ ↵' : 'Ctrl ↵';

const mountEditor = (place: HTMLElement | null) => place?.append(editor.element);

function panelOf(last: Answer | undefined): string {
  const { sql, parameters } = draft.value;
  const answer = sql === link.value.sql ? last : undefined;
  const isNumber = answer?.rows.length === 1 && answer.columns.length === 1;
  const { view: chosen, over } = link.value;
  const view = isNumber ? 'number' : chosen;
  return panelYaml({
    title: answer?.columns.at(-1) ?? 'Untitled',
    sql: withValues(sql, parameters),
    view,
    over: over && over * 1000,
  });
}

/** Says which statement a result is of, unless that is just what the editor holds. */
function Origin() {
  const { sql, text } = link.value;
  const start = sql.replace(/\s+/g, ' ').replace(/(?<=^.{120}).+/u, '…');
  if (!isEdited.value)
    return (
      <Note id="origin">
        {text && (
          <>
            The result of <code>{start}</code>
          </>
        )}
      </Note>
    );
  return (
    <Note id="origin">
      <strong>Edited since it was run.</strong> This is still the result of <code>{start}</code>
    </Note>
  );
}

function Views({ used, isOneRow }: { used: string; isOneRow: boolean }) {
  const { over } = link.value;
  const choices = (isOneRow || over) && may.value.past ? { ...VIEW_NAMES, over: 'Over time' } : VIEW_NAMES;
  const choose = (view: string) =>
    note({ view: toView(view), over: view === 'over' ? (over ?? SPANS[1]) : undefined });
  return (
    <>
      <Segments
        label="Show the result as"
        choices={choices}
        chosen={over && 'over' in choices ? 'over' : used}
        choose={choose}
      />
      {over && 'over' in choices && (
        <select
          aria-label="How far back"
          value={over}
          onChange={({ currentTarget }) => note({ over: Number(currentTarget.value) })}
        >
          {[...new Set([...SPANS, over])].map((span) => (
            <option key={span} value={span}>
              last {spanText(span)}
            </option>
          ))}
        </select>
      )}
    </>
  );
}

export function QueryPage() {
  const { sql, parameters, at, view, over, sort, live } = link.value;
  const statement = { sql, params: bindings(sql, parameters) };
  const subject = JSON.stringify(statement);
  const request = JSON.stringify([steps.value, at]);
  const [cancelled, setCancelled] = useState<string>();
  // The past does not change, so there a live query is asked once.
  const isLive = live && at === undefined;
  const {
    value: answer,
    error,
    activity,
  } = useAnswer<Answer>(
    sql !== '' &&
      cancelled !== request && {
        subject,
        at,
        isLive,
        round: steps.value,
        ask: (api, signal) => (isLive ? api.live(statement, signal) : api.query(statement, at, signal)),
      },
  );
  const schema = useTables();
  const nameRow = answer && may.value.diff ? rowNamer(sql, answer.columns, schema.value ?? []) : undefined;
  const shown = useResultView(answer, {
    label: 'Rows',
    nameRow,
    view,
    subject,
    sort,
    onSort: (sort) => note({ sort }),
  });

  const isOverTime = over !== undefined && may.value.past && sql !== '' && cancelled !== request;
  // A chart that only one moment of a query does not suit, by having no rows, comes back with the next.
  const isChartRefused = shown?.view === 'table' && shown.rows.length > 0;
  const runDraft = (changes?: Partial<Link>) => run({ ...(isChartRefused && { view: 'table' }), ...changes });
  const cancel = () => {
    setCancelled(request);
    note({ live: false });
    editor.focus();
  };
  useLayoutEffect(() => {
    const onKey = (event: KeyboardEvent) => {
      if (document.querySelector('dialog[open]')) return;
      if (event.key === 'Escape' && !event.defaultPrevented && activity === 'running') cancel();
      if (event.key !== 'Enter' || !(event.ctrlKey || event.metaKey)) return;
      event.preventDefault();
      runDraft();
    };
    addEventListener('keydown', onKey);
    return () => removeEventListener('keydown', onKey);
  });

  return (
    <div id="query-page" class="page">
      <SchemaPanel {...schema} />
      <section id="query" class="card" aria-label="Query">
        <div id="editor" ref={mountEditor} />
        <ParameterFields run={runDraft} />
        <div class="bar">
          <Button class="primary" onClick={() => runDraft()}>
            Run{' '}
            <span class="keys" aria-hidden="true">
              {RUN_KEYS}
            </span>
          </Button>
          <label class="switch">
            <input
              type="checkbox"
              role="switch"
              id="live"
              aria-checked={live}
              checked={live}
              onChange={() => (live ? go : runDraft)({ live: !live })}
            />
            Live
          </label>
          <ActivityLabel
            activity={activity}
            live="Following changes"
            idle={live && at ? 'Paused in the past' : ''}
          />
          {activity === 'running' && (
            <Quiet id="cancel" onClick={cancel}>
              Cancel
            </Quiet>
          )}
          <span class="push">
            <Recent choose={runInstead} />
            <CopyButton
              label="Copy as panel"
              done="Panel copied"
              title="YAML to paste under panels: in a dashboard's file"
              text={() => panelOf(answer)}
            />
          </span>
        </div>
      </section>
      <section id="result" class="card" aria-label="Result">
        <div class="bar">
          <Views used={shown?.view ?? view} isOneRow={answer?.rows.length === 1} />
          <PositionLabel id="position" of={answer} />
        </div>
        {(answer || error) && <Origin />}
        {isOverTime && (
          <div id="output">
            <OverTime statement={statement} overMs={over * 1000} />
          </div>
        )}
        {!isOverTime && (
          <div id="output" aria-busy={activity === 'running'}>
            {shown?.note}
            <div class="stage">
              {shown?.content}
              {error && <ErrorBox error={error} />}
              {cancelled === request && (
                <Notice title="Cancelled">The query was stopped before it gave a result.</Notice>
              )}
              {!sql && (
                <Notice title="Ask the replica something">
                  Write a query above, or choose Rows beside a table. Only the pages that it needs are
                  fetched.
                </Notice>
              )}
            </div>
          </div>
        )}
        {answer && shown && !isOverTime && (
          <ResultSummary
            key={subject}
            answer={answer}
            rows={shown.rows}
            pager={shown.pager}
            isLive={isLive}
          />
        )}
      </section>
    </div>
  );
}
