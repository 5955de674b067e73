// Runs `verify` on the server. It goes on while another page is shown.
import { signal } from '@preact/signals';
import type { BackupInfo, Progress, VerifyReport } from '../../service/operations/replies.js';
import { keepAsking } from '../http/asking.js';
import { ApiError } from '../http/request.js';
import { formatAge, formatTime } from '../page/format.js';
import { Button, ErrorBox } from '../page/parts.js';
import { now } from '../state/clock.js';
import { health } from '../state/health.js';
import { api } from '../state/server.js';
import { describeStored } from './picture.js';

/** The backup goes on being written and compacted, so a verdict says less and less of it. */
const VERDICT_LASTS_MS = 600_000;

interface Kind {
  /** Whether it reads every file and the database, or only the files' structure. */
  readonly isFull?: boolean;
  /** What was known to be wrong with the backup when the check began. */
  readonly troubles?: string;
}

interface Check extends Kind {
  readonly heard: Progress | VerifyReport | ApiError | 'cancelled';
  readonly heardAt: number;
}

const check = signal<Check | undefined>(undefined);
let stop = new AbortController();

api.subscribe(() => {
  stop.abort();
  check.value = undefined;
});

function hear(heard: Check['heard'], kind?: Kind): void {
  check.value = { ...kind, heard, heardAt: Date.now() };
}

function start(kind: Kind): void {
  const routes = api.value;
  stop = new AbortController();
  hear({ step: 'starting', unit: 'bytes', done: 0, total: undefined });
  if (routes)
    void keepAsking(
      () => routes.verify(Boolean(kind.isFull), stop.signal),
      {},
      stop.signal,
      (heard) => hear(heard, kind),
    );
}

function cancel(): void {
  stop.abort();
  hear('cancelled');
}

function Report({ report, heardAt, isFull }: Check & { report: VerifyReport }) {
  const { status, faults, unchecked, lastGood } = report;
  const verdict = {
    sound: isFull ? 'Sound' : 'No faults in the quick check',
    damaged: 'Damaged',
    differs: 'Differs',
    stale: 'Too old',
  }[status];
  const good = lastGood ? `The last good point is at ${formatTime(lastGood.time)}.` : 'No point is good.';
  return (
    <>
      <p>
        <strong class={status !== 'sound' ? 'failed' : isFull ? 'sound' : ''}>{verdict}</strong>
        {`. Checked ${describeStored(report)}, `}
        <span aria-live="off">{formatAge(Math.max(0, now.value - heardAt) / 1000)}</span>.
        {status === 'damaged' && ` ${good}`}
      </p>
      {faults.length > 0 && (
        <ul class="failed">
          {faults.map(({ file, message }) => (
            <li>{file && !message.includes(file) ? `${file}: ${message}` : message}</li>
          ))}
        </ul>
      )}
      {unchecked.map((what) => (
        <p class="muted">Not checked: {what}</p>
      ))}
    </>
  );
}

function Outcome({ done, troublesNow }: { done: Check; troublesNow: string | undefined }) {
  const { heard, heardAt, troubles } = done;
  if (heard === 'cancelled') return <p class="muted">Cancelled. The check did not finish.</p>;
  if (heard instanceof ApiError) return <ErrorBox error={heard} />;
  if ('step' in heard) return null;
  const hasChanged = troubles !== undefined && troublesNow !== undefined && troubles !== troublesNow;
  const isDoubted =
    now.value - heardAt > VERDICT_LASTS_MS ||
    ['offline', 'stalled', 'unreachable'].includes(health.value.state);
  if (hasChanged || (heard.status === 'sound' && isDoubted))
    return (
      <p class="muted">The last verdict is withdrawn, since the backup may have changed. Check it again.</p>
    );
  return <Report {...done} report={heard} />;
}

export function VerifyPanel({ info }: { info: BackupInfo | undefined }) {
  const troubles = info && JSON.stringify([info.gaps, info.problems]);
  const heard = check.value?.heard;
  const progress = typeof heard === 'object' && 'step' in heard ? heard : undefined;
  const share = progress?.total ? progress.done / progress.total : undefined;
  return (
    <div class="card">
      <div class="bar">
        <Button
          id="verify"
          class="primary"
          onClick={() => (progress ? cancel() : start({ troubles, isFull: true }))}
        >
          {progress ? 'Cancel' : 'Verify'}
        </Button>
        {progress && <progress key={share === undefined} value={share} aria-label="Progress of the check" />}
        {progress && (
          <span id="verify-step">
            {progress.step}
            {share === undefined ? '…' : `: ${Math.floor(100 * share)}%`}
          </span>
        )}
        {!progress && <Button onClick={() => start({ troubles })}>Quick check</Button>}
        {!progress && (
          <span class="muted">
            Verify reads every file, and checks the database. The quick check reads only headers and page
            indexes, so it misses damaged data.
          </span>
        )}
      </div>
      <div id="verify-report" role="status">
        {check.value && <Outcome done={check.value} troublesNow={troubles} />}
      </div>
    </div>
  );
}
