import { health, sinceStatus } from '../state/health.js';
import { databases, role, status } from '../state/server.js';
import { formatAge, formatBytes, formatDuration } from './format.js';
import { type Parent, Quiet, Txid } from './parts.js';
import { Picker } from './picker.js';
import { isDark, switchTheme } from './theme.js';

const AGE = 'The age of the newest transaction. It grows if Litestream stops, or if nothing is written';
const LAG = 'Time since the server was last known to be up to date';

function Fact({ id, name, title, children }: Parent & { id: string; name: string; title?: string }) {
  return (
    <div title={title}>
      <dt>{name}</dt>
      <dd id={id}>{children}</dd>
    </div>
  );
}

function Status() {
  const [known, { state, label }] = [status.value, health.value];
  if (!known && state === 'waiting') return null;
  const lag = (known?.lag ?? 0) + sinceStatus.value;
  return (
    <dl id="status">
      <div>
        <dt class="unseen">State</dt>
        <dd id="state" data-state={state}>
          {label}
        </dd>
      </div>
      {role.value && (
        <Fact id="role" name="Role">
          {role.value}
        </Fact>
      )}
      {known && (
        <>
          <Fact id="head-txid" name="TXID">
            <Txid txid={known.txid} />
          </Fact>
          <Fact id="age" name="Last write" title={AGE}>
            {formatAge(known.age + sinceStatus.value)}
          </Fact>
          <Fact id="lag" name="Lag" title={LAG}>
            {lag < 10 ? `${lag.toFixed(1)} s` : formatDuration(lag * 1000)}
          </Fact>
          <Fact id="size" name="Size">
            {formatBytes(known.pageCount * known.pageSize)}
          </Fact>
        </>
      )}
    </dl>
  );
}

export function TopBar() {
  const { url, tooOld } = status.value ?? {};
  return (
    <>
      <header class={tooOld ? 'too-old' : ''}>
        <h1>
          <svg viewBox="0 0 24 24" aria-hidden="true">
            <path d="M12 2c4 5 7.5 8.5 7.5 12.5a7.5 7.5 0 0 1-15 0C4.5 10.5 8 7 12 2z" />
            <path class="shine" d="M8.2 14.5a3.8 3.8 0 0 0 3.8 3.8" />
          </svg>
          litetap
        </h1>
        {databases.value && <Picker />}
        <span id="replica-url" title={url}>
          {url}
        </span>
        <Status />
        <Quiet
          id="theme"
          aria-label="Dark theme"
          aria-pressed={isDark.value}
          title="Light or dark"
          onClick={switchTheme}
        >
          <svg viewBox="0 0 24 24" aria-hidden="true">
            <circle cx="12" cy="12" r="8" fill="none" stroke="currentColor" stroke-width="2" />
            <path d="M12 4a8 8 0 0 1 0 16z" fill="currentColor" />
          </svg>
        </Quiet>
      </header>
      {health.value.warning && (
        <p id="banner" role="alert">
          {health.value.warning}
        </p>
      )}
    </>
  );
}
