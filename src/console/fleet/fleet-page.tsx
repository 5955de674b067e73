// Every database of a directory, the worst first.
import { useState } from 'preact/hooks';
import type { FleetEntry } from '../../service/operations/replies.js';
import { formatAge, formatBytes, formatCount, formatTime } from '../page/format.js';
import { Anchor } from '../page/navigation.js';
import { ErrorBox, Notice, VERBATIM } from '../page/parts.js';
import { hasPart, TenantName } from '../page/tenant-name.js';
import { Pager } from '../result/pager.js';
import { Grid } from '../result/table.js';
import { link } from '../state/address.js';
import { useAnswer } from '../state/answer.js';
import { now } from '../state/clock.js';
import { isBlank } from '../state/link.js';

/** Each refresh lists every database. */
const REFRESH_MS = 30_000;
const PAGE_ROWS = 100;

/** 0 for a database with nothing wrong. */
const severityOf = ({ error, gaps, tooOld }: FleetEntry) => (error ? 3 : gaps > 0 ? 2 : Number(tooOld));

function worstFirst(databases: readonly FleetEntry[]): FleetEntry[] {
  return databases.toSorted((a, b) => severityOf(b) - severityOf(a) || (b.age ?? 0) - (a.age ?? 0));
}

function Age({ age, heardAt }: { age: number; heardAt: number }) {
  return <>{formatAge(age + Math.max(0, now.value - heardAt) / 1000)}</>;
}

function Tenant({ entry, heardAt }: { entry: FleetEntry; heardAt: number }) {
  const { name, time, age, tooOld, size, bytes, gaps, error } = entry;
  // Someone who came for a query or a dashboard goes on to it.
  const page = link.value.page === 'fleet' || isBlank(link.value) ? 'backup' : link.value.page;
  return (
    <tr>
      <th scope="row">
        <Anchor to={{ database: name, page, at: undefined, from: undefined }}>
          <TenantName name={name} />
        </Anchor>
      </th>
      <td class={tooOld ? 'right failed' : 'right'} title={time ? formatTime(time) : undefined}>
        {age === null ? '–' : <Age age={age} heardAt={heardAt} />}
      </td>
      <td class={gaps > 0 ? 'right failed' : 'right'}>{gaps}</td>
      <td class="right">{size === null ? '–' : formatBytes(size)}</td>
      <td class="right">{formatBytes(bytes)}</td>
      <td class="failed">
        {error?.message ?? (gaps > 0 ? 'Transactions are missing' : tooOld && 'Too old')}
      </td>
    </tr>
  );
}

export function FleetPage() {
  const [{ wanted, first }, setView] = useState({ wanted: '', first: 0 });
  const { value: fleet, error } = useAnswer({
    subject: 'fleet',
    refreshMs: REFRESH_MS,
    ask: async (api, signal) => ({
      all: worstFirst((await api.fleet(signal)).databases),
      heardAt: Date.now(),
    }),
  });
  const all = fleet?.all ?? [];
  const found = all.filter(({ name }) => hasPart(name, wanted));
  const shown = found.slice(first, first + PAGE_ROWS);
  const troubled = all.filter(severityOf).length;
  const stored = formatBytes(all.reduce((sum, { bytes }) => sum + bytes, 0));
  const heads = [
    ...['Last write', 'Gaps', 'Size', 'Stored'].map((name) => (
      <th scope="col" class="right">
        {name}
      </th>
    )),
    <th scope="col">Trouble</th>,
  ];
  return (
    <section id="fleet-page" class="page card" aria-label="Fleet">
      <div class="bar">
        <h3>Choose a database</h3>
        <input
          type="search"
          placeholder="Find a database"
          aria-label="Filter the databases"
          {...VERBATIM}
          onInput={(event) => setView({ wanted: event.currentTarget.value, first: 0 })}
        />
        <Pager
          first={first}
          count={shown.length}
          total={found.length}
          length={PAGE_ROWS}
          turn={(first) => setView({ wanted, first })}
        />
        {fleet && (
          <span id="fleet-total" class="muted push">
            {`${formatCount(all.length, 'database')}, ${stored} stored. `}
            {troubled > 0 && <strong class="failed">{troubled.toLocaleString('en-US')} in trouble.</strong>}
          </span>
        )}
      </div>
      <div class="stage">
        {error && <ErrorBox error={error} />}
        {!error && !fleet && <Notice title="Reading the databases…" />}
        {fleet && (
          <Grid label="Databases" corner="Database" heads={heads} page={first} isEmpty={shown.length === 0}>
            {shown.map((entry) => (
              <Tenant key={entry.name} entry={entry} heardAt={fleet.heardAt} />
            ))}
          </Grid>
        )}
      </div>
    </section>
  );
}
