// The Backup page: what `litetap info` knows, and a check that the backup is sound.
import type { Api } from '../http/api.js';
import { Latest, repeat } from '../http/pacing.js';
import type { BackupInfo } from '../http/replies.js';
import { toApiError } from '../http/request.js';
import { byId, element, errorElement, notice, setText } from '../page/dom.js';
import {
  formatAge,
  formatBytes,
  formatCount,
  formatDuration,
  formatTime,
  shortTxid,
} from '../page/format.js';
import type { Host, Page } from '../page/page.js';
import { nowOf } from './axis.js';
import { describePeriod, Picture } from './picture.js';
import { VerifyPanel } from './verify-panel.js';

/** Each refresh lists the replica. */
const REFRESH_MS = 15_000;

function tile(id: string, title: string, figure: string, detail: string, isBad = false): HTMLElement {
  return element(
    'div',
    { id, class: `fact card${isBad ? ' failed' : ''}` },
    element('dt', {}, title),
    element('dd', { class: 'figure' }, figure),
    element('dd', { class: 'muted' }, detail),
  );
}

function tiles(info: BackupInfo): HTMLElement[] {
  const { newest, earliest, gaps, files, bytes } = info;
  const [age, written] = newest
    ? [formatAge(newest.age), formatTime(newest.time)]
    : ['None', 'No state can be read'];
  const reach = earliest ? formatDuration(Math.max(0, nowOf(info) - Date.parse(earliest.time))) : 'None';
  const isBroken = gaps.length > 0;
  return [
    tile('newest', 'Newest transaction', age, written, !newest),
    tile('reach', 'Goes back', reach, earliest ? `to ${formatTime(earliest.time)}` : '', !earliest),
    tile(
      'gaps',
      'Gaps',
      isBroken ? String(gaps.length) : 'None',
      isBroken ? 'Transactions are missing' : 'The history is unbroken',
      isBroken,
    ),
    tile('stored', 'Stored', formatBytes(bytes), `in ${formatCount(files, 'file')}`),
  ];
}

function problems({ chart, problems }: BackupInfo): HTMLElement[] {
  const gaps = chart.gaps.map((gap) => {
    const [from, to] = [shortTxid(gap.from), shortTxid(gap.to)];
    return `${from === to ? `TXID ${from} is` : `TXIDs ${from} to ${to} are`} missing: ${describePeriod(gap)}.`;
  });
  return [...gaps, ...problems].map((text) => element('li', {}, text));
}

export class BackupPage implements Page {
  readonly #host: Host;
  readonly #picture = new Picture();
  readonly #verify = new VerifyPanel();
  readonly #refreshing = new Latest();

  constructor(host: Host) {
    this.#host = host;
  }

  show(api: Api): void {
    const signal = this.#refreshing.start();
    this.#verify.use(api);
    this.#replace(notice('Reading the backup…', ''));
    void repeat(REFRESH_MS, signal, async () => {
      const info = await api.info(signal).catch(toApiError);
      if (signal.aborted) return;
      if (info instanceof Error) this.#replace(errorElement(info));
      else this.#showInfo(info);
    });
  }

  stop(): void {
    this.#refreshing.stop();
  }

  clear(): void {
    this.#verify.clear();
  }

  #replace(content: HTMLElement): void {
    byId('info').hidden = true;
    byId('no-info').hidden = false;
    byId('no-info').replaceChildren(content);
  }

  #showInfo(info: BackupInfo): void {
    byId('no-info').hidden = true;
    byId('info').hidden = false;
    byId('facts').replaceChildren(...tiles(info));
    byId('problems').replaceChildren(...problems(info));
    this.#picture.show(info);
    const [largest] = [...info.chart.writes].sort((a, b) => b.bytes - a.bytes);
    byId('largest').hidden = !largest?.bytes;
    if (!largest) return;
    setText(
      byId('largest-write'),
      `Most written: ${formatBytes(largest.bytes)}, ${describePeriod(largest)}.`,
    );
    byId('largest-changes').onclick = () =>
      this.#host.go({ page: 'changes', from: largest.since, at: largest.until, table: undefined });
  }
}
