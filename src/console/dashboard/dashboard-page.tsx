// A dashboard. One reply holds all of its panels, so they always show one state.
import { useState } from 'preact/hooks';
import type { PanelAnswer } from '../../service/operations/replies.js';
import type { Api } from '../http/api.js';
import { formatMoment } from '../page/format.js';
import { ActivityLabel, ErrorBox, Note, PositionLabel, Quiet } from '../page/parts.js';
import { runInstead } from '../query/draft.js';
import { OverTime } from '../result/over-time.js';
import { useResultView } from '../result/result-view.js';
import type { Sorting } from '../result/table.js';
import { go, link, steps } from '../state/address.js';
import { useAnswer } from '../state/answer.js';
import { pointOf, type Sort, toView } from '../state/link.js';
import { dashboards, may } from '../state/server.js';

/** `earlier` is the time of a result that stands in while the panel runs again. */
type Filled = PanelAnswer & { readonly earlier?: string };

/** The past does not change, so there the first whole answer is the last. */
async function* read(api: Api, name: string, at: string | undefined, signal: AbortSignal) {
  const finished: Filled[] = [];
  for await (const answer of api.dashboard(name, at, signal)) {
    const panels = answer.panels.map((panel, index): Filled => {
      if ('pending' in panel) return finished[index] ?? panel;
      finished[index] = { ...panel, earlier: answer.time };
      return panel;
    });
    yield { ...answer, panels };
    if (at && !answer.panels.some((panel) => 'pending' in panel)) return;
  }
}

function PanelCard({ panel, title, ...sorting }: Sorting & { panel: Filled; title: string }) {
  const { sql, view, thenSql } = panel;
  const over = may.value.past ? panel.over : undefined;
  const isCharted = over !== undefined || view === 'line' || view === 'bars';
  const shown = useResultView('rows' in panel ? panel : undefined, {
    label: title,
    view,
    subject: sql,
    ...sorting,
  });
  return (
    <article class={`panel card${isCharted ? ' charted' : ''}`}>
      <div class="bar">
        <h3>{title}</h3>
        {shown?.pager}
        <Quiet
          aria-label={`SQL of ${title}`}
          title={thenSql ? 'Open the part that runs on this database' : 'Open as a query'}
          onClick={() => runInstead({ sql, view: toView(view), over: over && Math.ceil(over / 1000) })}
        >
          SQL
        </Quiet>
      </div>
      {(!over || view === 'number') && (
        <>
          {shown?.note}
          <div class={over ? 'stage current' : 'stage'}>
            {'error' in panel ? (
              <ErrorBox error={panel.error} />
            ) : (
              (shown?.content ?? <p class="pending muted">Running…</p>)
            )}
          </div>
        </>
      )}
      {over && <OverTime statement={{ sql }} overMs={over} />}
      <Note>{panel.earlier && `Running again. This is from ${formatMoment(panel.earlier)}.`}</Note>
    </article>
  );
}

/** Numbers that follow one another share a row of tiles, and so do the larger panels. */
function grouped(panels: readonly Filled[]) {
  const groups: { size: string; members: [number, Filled][] }[] = [];
  for (const [index, panel] of panels.entries()) {
    const size = panel.view === 'number' && !panel.over ? 'tiles' : 'large';
    if (groups.at(-1)?.size !== size) groups.push({ size, members: [] });
    groups.at(-1)?.members.push([index, panel]);
  }
  return groups;
}

export function DashboardPage() {
  const { dashboard: name = '', at } = link.value;
  const {
    value: answer,
    error,
    activity,
  } = useAnswer({
    subject: name,
    at,
    round: steps.value,
    isLive: at === undefined,
    retries: true,
    ask: (api, signal) => read(api, name, at, signal),
  });
  // By each panel's SQL, so that a sort outlasts a lost connection.
  const [sorts, setSorts] = useState<Record<string, Sort | undefined>>({});
  const card = ([index, panel]: [number, Filled]) => (
    <PanelCard
      key={`${index} ${panel.sql}`}
      panel={panel}
      title={panel.title || `Panel ${index + 1}`}
      sort={sorts[panel.sql]}
      onSort={(sort) => setSorts({ ...sorts, [panel.sql]: sort })}
    />
  );
  return (
    <section id="dashboard-page" class="page" aria-labelledby="dashboard-title">
      <div class="bar heading">
        <h2 id="dashboard-title">
          {(answer ?? dashboards.value.find((each) => each.name === name))?.title ?? name}
        </h2>
        <ActivityLabel activity={activity} live="Live" />
        <PositionLabel id="dashboard-position" of={answer} />
        {(may.value.past || at) && (
          <Quiet id="pause" onClick={() => go({ at: !at && answer ? pointOf(answer) : undefined })}>
            {at ? 'Go live' : 'Pause'}
          </Quiet>
        )}
      </div>
      <div id="panels" aria-busy={activity === 'running'}>
        {error && <ErrorBox error={error} />}
        {grouped(answer?.panels ?? []).map(({ size, members }) => (
          <div class={size}>{members.map(card)}</div>
        ))}
      </div>
    </section>
  );
}
