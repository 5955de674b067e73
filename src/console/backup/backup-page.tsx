// The Backup page: what `litetap info` knows, and a check that the backup is sound.
import type { BackupInfo } from '../../service/operations/replies.js';
import {
  formatAge,
  formatBytes,
  formatCount,
  formatDuration,
  formatTime,
  shortTxid,
} from '../page/format.js';
import { Button, ErrorBox, Notice } from '../page/parts.js';
import { go } from '../state/address.js';
import { useAnswer } from '../state/answer.js';
import { now } from '../state/clock.js';
import { may } from '../state/server.js';
import { nowOf } from './axis.js';
import { describePeriod, Picture } from './picture.js';
import { TableBytes } from './table-bytes.js';
import { VerifyPanel } from './verify-panel.js';

/** Each refresh lists the replica. */
const REFRESH_MS = 15_000;

function tile(id: string, title: string, figure: string, detail: string, isBad = false) {
  return (
    <div id={id} class={`fact card${isBad ? ' failed' : ''}`}>
      <dt>{title}</dt>
      <dd class="figure">{figure}</dd>
      <dd class="muted">{detail}</dd>
    </div>
  );
}

function Facts({ info }: { info: BackupInfo & { heardAt: number } }) {
  const { newest, earliest, gaps, files, bytes, heardAt } = info;
  const passed = Math.max(0, now.value - heardAt) / 1000;
  const [age, written] = newest
    ? [formatAge(newest.age + passed), formatTime(newest.time)]
    : ['None', 'No state can be read'];
  const reach = earliest ? formatDuration(Math.max(0, nowOf(info) - Date.parse(earliest.time))) : 'None';
  return (
    <dl id="facts">
      {tile('newest', 'Newest transaction', age, written, !newest)}
      {tile('reach', 'Goes back', reach, earliest ? `to ${formatTime(earliest.time)}` : '', !earliest)}
      {gaps.length > 0
        ? tile('gaps', 'Gaps', String(gaps.length), 'Transactions are missing', true)
        : tile('gaps', 'Gaps', 'None', 'No file is missing')}
      {tile('stored', 'Stored', formatBytes(bytes), `in ${formatCount(files, 'file')}`)}
    </dl>
  );
}

function problemsOf({ chart, problems }: BackupInfo): string[] {
  const gaps = chart.gaps.map((gap) => {
    const [from, to] = [shortTxid(gap.from), shortTxid(gap.to)];
    return `${from === to ? `TXID ${from} is` : `TXIDs ${from} to ${to} are`} missing: ${describePeriod(gap)}.`;
  });
  return [...gaps, ...problems];
}

function Files({ info }: { info: BackupInfo }) {
  const [largest] = info.chart.writes.filter(({ bytes }) => bytes > 0).sort((a, b) => b.bytes - a.bytes);
  return (
    <div class="card">
      <div class="bar">
        <h3>Files over time</h3>
        <span class="muted">Times are UTC. Gaps are red.</span>
      </div>
      <ul id="problems" class="failed">
        {problemsOf(info).map((text) => (
          <li>{text}</li>
        ))}
      </ul>
      <Picture info={info} />
      {largest && may.value.diff && (
        <div id="largest" class="bar">
          <span class="muted">{`Most written: ${formatBytes(largest.bytes)}, ${describePeriod(largest)}.`}</span>
          <Button
            class="link"
            onClick={() => go({ page: 'changes', from: largest.since, at: largest.until, table: undefined })}
          >
            See what changed
          </Button>
        </div>
      )}
    </div>
  );
}

export function BackupPage() {
  const { value: info, error } = useAnswer({
    subject: 'info',
    refreshMs: REFRESH_MS,
    ask: async (api, signal) => ({ ...(await api.info(signal)), heardAt: Date.now() }),
  });
  return (
    <section id="backup-page" class="page" aria-label="Backup">
      {info ? (
        <Facts info={info} />
      ) : (
        <div id="no-info" class="card stage">
          {error ? <ErrorBox error={error} /> : <Notice title="Reading the backup…" />}
        </div>
      )}
      {may.value.verify && <VerifyPanel info={info} />}
      {info && <Files info={info} />}
      {info?.newest && may.value.diff && <TableBytes />}
    </section>
  );
}
