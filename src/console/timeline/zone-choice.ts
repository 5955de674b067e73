// The zone in which a typed time is read: the server's, UTC or the browser's.
import { byId, element } from '../page/dom.js';
import { remembered } from '../page/storage.js';

export class ZoneChoice {
  readonly #select = byId<HTMLSelectElement>('zone');
  readonly #own = Intl.DateTimeFormat().resolvedOptions().timeZone;
  readonly #choice = remembered('localStorage', 'litetap time zone');
  #chosen = ['UTC', this.#own].find((zone) => zone === this.#choice.get());
  #servers: string | undefined;

  constructor(onChange: () => void) {
    this.#select.onchange = () => {
      this.#chosen = this.#select.value === this.#servers ? undefined : this.#select.value;
      this.#choice.set(this.#chosen ?? '');
      onChange();
    };
  }

  /** Undefined leaves it to the server. */
  get chosen(): string | undefined {
    return this.#chosen;
  }

  setServerZone(servers: string): void {
    if (servers === this.#servers) return;
    this.#servers = servers;
    const zones = [...new Set([servers, 'UTC', this.#own])];
    this.#select.replaceChildren(...zones.map((zone) => element('option', {}, zone)));
    this.#select.value = this.chosen ?? servers;
  }

  /** What the zone's clocks read at `time`. Empty if that is what UTC's read. */
  reading(time: string): string {
    const timeZone = this.#select.value || 'UTC';
    const read = (zone: string) => new Date(time).toLocaleString('sv-SE', { timeZone: zone });
    const [there, utc] = [read(timeZone), read('UTC')];
    if (there === utc) return '';
    return `${there.startsWith(utc.slice(0, 10)) ? there.slice(11) : there} in ${timeZone}`;
  }
}
