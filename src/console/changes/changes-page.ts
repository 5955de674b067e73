// "What happened?": what changed between the timeline's two ends, and the script that undoes it.
import type { Api, Span } from '../http/api.js';
import { Latest, pause } from '../http/pacing.js';
import type { Diff, Position } from '../http/replies.js';
import { toApiError } from '../http/request.js';
import { byId, errorElement, notice, setNote, setText } from '../page/dom.js';
import { formatTime, shortTxid } from '../page/format.js';
import { download } from '../page/hand-over.js';
import { type Link, pointOf } from '../page/link.js';
import type { Cause, Host, Page } from '../page/page.js';
import { ChangedRows } from './changed-rows.js';
import { rowCondition, schemaCondition } from './conditions.js';
import { FindWhen } from './find-when.js';
import { byConcern, describeUndo, schemaItem, tableItem, withoutLitestreams } from './summary.js';

/** A comparison is costly, so a drag asks for one only where it rests. */
const SETTLE_MS = 250;
const FIRST_SPAN_MS = 3_600_000;

interface Shown {
  readonly api: Api;
  readonly diff: Diff;
  /** By TXID, so that the rows and the script are of the states that were counted. */
  readonly span: Span;
}

/** Where a comparison starts until the user says: an hour before its end, or as near to that as there is a point. */
async function firstPoint(api: Api, at: string | undefined, signal: AbortSignal): Promise<string> {
  const points = await api.history(signal);
  const end: Position | undefined = at ? await api.query({ sql: 'select 1' }, at, signal) : points.at(-1);
  const limit = Date.parse(end?.time ?? '') - FIRST_SPAN_MS;
  const start = points.findLast(({ time }) => Date.parse(time) <= limit) ?? points[0];
  return start ? pointOf(start) : 'latest';
}

export class ChangesPage implements Page {
  readonly #host: Host;
  readonly #find: FindWhen;
  readonly #rows = new ChangedRows();
  readonly #comparing = new Latest();
  readonly #downloading = new Latest();
  #shown: Shown | undefined;
  #table: string | undefined;

  constructor(host: Host) {
    this.#host = host;
    this.#find = new FindWhen(host);
    byId('undo').onclick = () => this.#downloadUndo(undefined);
    byId('undo-table').onclick = () => this.#downloadUndo(this.#table);
    byId('compare').onclick = () => host.go({});
  }

  show(api: Api, link: Link, cause: Cause): void {
    this.#find.use(api);
    void this.#compare(api, link, cause);
  }

  stop(): void {
    for (const work of [this.#comparing, this.#downloading, this.#find, this.#rows]) work.stop();
  }

  clear(): void {
    this.#replace(notice('', ''));
  }

  async #compare(api: Api, { from: asked, at }: Link, cause: Cause): Promise<void> {
    const signal = this.#comparing.start();
    // The script of the last two points must not be taken for that of these.
    this.#replace(notice('Comparing…', 'Only the pages that differ are read.'));
    if (cause === 'travel') await pause(SETTLE_MS, signal);
    const compare = async () =>
      api.diff({ from: asked ?? (await firstPoint(api, at, signal)), to: at }, signal);
    const diff = await compare().then(withoutLitestreams, toApiError);
    if (signal.aborted) return;
    if (diff instanceof Error) return this.#replace(errorElement(diff), true);
    const { from, to, warnings } = diff;
    this.#host.arrived('from', asked, { ...from, warnings });
    this.#host.arrived('at', at, { ...to, warnings });
    const times = `${formatTime(from.time)} and ${formatTime(to.time)}`;
    if (from.txid > to.txid)
      return this.#replace(notice('From is later than To', `They are ${times}. Choose an earlier From.`));
    if (diff.tables.length + diff.schema.length === 0) {
      const advice = `The data is the same at ${times}. Drag From and To on the timeline to compare other points.`;
      return this.#replace(notice('Nothing changed', advice), at === undefined);
    }
    this.#showDiff({ api, diff, span: { from: pointOf(from), to: pointOf(to) } });
  }

  #replace(content: HTMLElement, canRepeat = false): void {
    this.#shown = undefined;
    this.#downloading.stop();
    this.#rows.clear();
    byId('diff').hidden = true;
    byId('compare').hidden = !canRepeat;
    byId('no-diff').hidden = false;
    byId('no-diff').replaceChildren(content);
  }

  #showDiff(shown: Shown): void {
    const { diff, span } = shown;
    const { at, table: linked } = this.#host.link();
    const tables = byConcern(diff.tables);
    this.#shown = shown;
    byId('no-diff').hidden = true;
    byId('diff').hidden = false;
    byId('compare').hidden = at !== undefined;
    byId('changed').replaceChildren(
      ...tables.map((changes) => tableItem(changes, () => this.#open(shown, changes.table))),
      ...diff.schema.map((change) =>
        schemaItem(change, () => this.#find.find(schemaCondition(change), span)),
      ),
    );
    const txids = `TXID ${shortTxid(diff.from.txid)} to ${shortTxid(diff.to.txid)}`;
    setText(byId('undo-effect'), `${txids}. ${describeUndo(diff)}`);
    this.#sayOfUndo('');
    byId('undo-table').hidden = tables.length + diff.schema.length < 2;
    this.#open(shown, (tables.find(({ table }) => table === linked) ?? tables[0])?.table);
  }

  #open({ api, diff, span }: Shown, table: string | undefined): void {
    const changes = diff.tables.find((each) => each.table === table);
    this.#table = table;
    this.#host.note({ table });
    byId('table-changes').hidden = !changes;
    if (!changes) return;
    for (const choice of byId('changed').querySelectorAll<HTMLElement>('[data-table]'))
      choice.ariaCurrent = String(choice.dataset.table === table);
    setText(byId('changed-table'), changes.table);
    this.#rows.show({
      total: changes.inserts + changes.updates + changes.deletes,
      read: (offset, signal) => api.diffRows(span, changes.table, offset, signal),
      findWhen: (row) => this.#find.find(rowCondition(changes.table, row, diff.schema), span),
    });
  }

  async #downloadUndo(table: string | undefined): Promise<void> {
    if (!this.#shown) return;
    const { api, diff, span } = this.#shown;
    const signal = this.#downloading.start();
    this.#sayOfUndo('Writing the script…');
    const script = await api.undoScript(span, table, signal).catch(toApiError);
    if (signal.aborted) return;
    if (script instanceof Error) return this.#sayOfUndo(`${script.code}: ${script.message}`, true);
    const parts = [
      table?.replace(/[^\p{L}\p{N}_]+/gu, '_'),
      shortTxid(diff.from.txid),
      shortTxid(diff.to.txid),
    ];
    const name = `undo-${parts.filter(Boolean).join('-')}.sql`;
    download(name, script);
    this.#sayOfUndo(
      `Read ${name}, then run it on the primary: sqlite3 -bail -cmd '.timeout 5000' app.db < ${name}`,
    );
  }

  #sayOfUndo(text: string, hasFailed = false): void {
    setNote(byId('undo-note'), text);
    byId('undo-note').classList.toggle('failed', hasFailed);
  }
}
