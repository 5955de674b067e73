// Runs `verify --quick` on the server. It goes on while another page is shown.
import type { Api } from '../http/api.js';
import { Latest } from '../http/pacing.js';
import type { Progress, VerifyReport } from '../http/replies.js';
import { toApiError } from '../http/request.js';
import { byId, element, errorElement, setText } from '../page/dom.js';
import { formatTime } from '../page/format.js';
import { describeStored } from './picture.js';

const VERDICTS = { sound: 'Sound', damaged: 'Damaged', stale: 'Too old' };

function reportElements(report: VerifyReport): HTMLElement[] {
  const { status, faults, unchecked, lastGood } = report;
  const verdict = element('strong', { class: status === 'sound' ? 'sound' : 'failed' }, VERDICTS[status]);
  const checked = `. Checked ${describeStored(report)}, at ${formatTime(new Date().toISOString())}.`;
  const good = lastGood ? `The last good point is at ${formatTime(lastGood.time)}.` : 'No point is good.';
  const faultItems = faults.map(({ file, message }) =>
    element('li', {}, file && !message.includes(file) ? `${file}: ${message}` : message),
  );
  return [
    element('p', {}, verdict, checked, status === 'damaged' ? ` ${good}` : ''),
    ...(faults.length > 0 ? [element('ul', { class: 'failed' }, ...faultItems)] : []),
    ...unchecked.map((what) => element('p', { class: 'muted' }, `Not checked: ${what}`)),
  ];
}

export class VerifyPanel {
  readonly #button = byId('verify');
  readonly #progress = byId<HTMLProgressElement>('verify-progress');
  readonly #checking = new Latest();
  #api: Api | undefined;

  constructor() {
    this.#button.onclick = () => {
      if (this.#progress.hidden) void this.#run();
      else this.#end(element('p', { class: 'muted' }, 'Cancelled. The check did not finish.'));
    };
  }

  use(api: Api): void {
    this.#api = api;
  }

  clear(): void {
    this.#end();
  }

  async #run(): Promise<void> {
    if (!this.#api) return;
    const signal = this.#checking.start();
    byId('verify-report').replaceChildren();
    setText(this.#button, 'Cancel');
    this.#progress.hidden = false;
    const onProgress = (progress: Progress) => signal.aborted || this.#showProgress(progress);
    onProgress({ step: 'starting', done: 0 });
    const report = await this.#api.verify(onProgress, signal).catch(toApiError);
    if (!signal.aborted)
      this.#end(...(report instanceof Error ? [errorElement(report)] : reportElements(report)));
  }

  #showProgress({ step, done, total }: Progress): void {
    if (total) this.#progress.value = done / total;
    else this.#progress.removeAttribute('value');
    setText(byId('verify-step'), total ? `${step}: ${Math.floor((100 * done) / total)}%` : `${step}…`);
  }

  #end(...outcome: HTMLElement[]): void {
    this.#checking.stop();
    this.#progress.hidden = true;
    setText(this.#button, 'Verify');
    setText(byId('verify-step'), '');
    byId('verify-report').replaceChildren(...outcome);
  }
}
