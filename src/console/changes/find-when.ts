// "Find when": moves the timeline's two ends to either side of the moment when a condition became true.
import type { Api, Span } from '../http/api.js';
import { Latest } from '../http/pacing.js';
import { toApiError } from '../http/request.js';
import { byId, setNote } from '../page/dom.js';
import { formatTime, shortTxid } from '../page/format.js';
import { pointOf } from '../page/link.js';
import type { Host } from '../page/page.js';

export class FindWhen {
  readonly #host: Host;
  readonly #input = byId<HTMLInputElement>('condition');
  readonly #searching = new Latest();
  #api: Api | undefined;

  constructor(host: Host) {
    this.#host = host;
    byId('find').onsubmit = (event) => {
      event.preventDefault();
      void this.find(this.#input.value);
    };
    byId('find-cancel').onclick = () => {
      this.stop();
      this.#input.focus();
    };
  }

  use(api: Api): void {
    this.stop();
    this.#api = api;
  }

  /** Also takes back what was last said, which was about other points. */
  stop(): void {
    this.#searching.stop();
    this.#say('');
  }

  /** Without `within`, it searches the whole history. */
  async find(condition: string, within?: Span): Promise<void> {
    if (!this.#api) return;
    const signal = this.#searching.start();
    this.#input.value = condition;
    this.#say('Searching the history…', 'running');
    const finding = await this.#api.find(condition, within, signal).catch(toApiError);
    if (signal.aborted) return;
    if (finding instanceof Error) return this.#say(`${finding.code}: ${finding.message}`, 'failed');
    const { outcome, first, before } = finding;
    if (outcome === 'never' || !first)
      return this.#say(
        `That is not true ${within ? 'at the later point' : 'now'}, so there is no moment to find.`,
      );
    if (outcome === 'always' || !before)
      return this.#say(
        `That was true at every point tried, back to the earliest: ${formatTime(first.time)}.`,
      );
    this.#host.go({ from: pointOf(before), at: pointOf(first) });
    const moment = `${formatTime(first.time)} (TXID ${shortTxid(first.txid)})`;
    this.#say(`It became true at ${moment}. Below is all that changed since the point before.`);
    // The button that asked may be in the rows that are about to be replaced.
    if (within) byId('found').focus();
  }

  #say(text: string, state: 'running' | 'failed' | 'done' = 'done'): void {
    setNote(byId('found'), text);
    byId('found').classList.toggle('failed', state === 'failed');
    byId('find-cancel').hidden = state !== 'running';
  }
}
