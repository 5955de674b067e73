// A slider with one stop for each point in the replica's history, and a last one for now. Stops are evenly
// spaced, since compaction leaves recent points seconds apart and old ones hours apart.
import type { Position } from '../client/api.js';
import { byId, element, setText } from './dom.js';
import { formatDuration, formatTime } from './format.js';
import { toPoint } from './link.js';

const LABELLED = [0, 0.25, 0.5, 0.75];

export const pointOf = ({ txid }: Position) => `txid:${txid}`;

export class Timeline {
  readonly #slider = byId<HTMLInputElement>('slider');
  #history: readonly Position[] = [];
  #stops: readonly Position[] = [];
  #at: string | undefined;
  /** What `#at` stands for, once known. The history may not list it. */
  #position: Position | undefined;
  #dragging = false;
  #problem = '';

  constructor(travel: (at: string | undefined) => void) {
    const input = byId<HTMLInputElement>('go-to');
    this.#slider.oninput = () => {
      input.value = '';
      const stop = this.#stops[this.#slider.valueAsNumber];
      travel(stop && pointOf(stop));
    };
    this.#slider.onpointerdown = () => {
      this.#dragging = true;
    };
    for (const end of ['pointerup', 'pointercancel']) {
      addEventListener(end, () => {
        this.#dragging = false;
      });
    }
    byId('latest').onclick = () => {
      input.value = '';
      travel(undefined);
      this.#slider.focus();
    };
    byId('go').onsubmit = (event) => {
      event.preventDefault();
      travel(toPoint(input.value));
      input.select();
    };
  }

  /** `problem` says why there are no points. */
  setHistory(points: readonly Position[], problem = ''): void {
    // Stops must not move under the pointer.
    if (this.#dragging) return;
    this.#history = points;
    this.#problem = problem;
    this.#render();
  }

  show(at: string | undefined, position?: Position): void {
    this.#at = at;
    this.#position = position ?? this.#stops.find((stop) => pointOf(stop) === at);
    this.#render();
  }

  #render(): void {
    if (!this.#dragging) this.#layOut();
    const position = this.#position ?? this.#stops.find((stop) => pointOf(stop) === this.#at);
    const place = position ? this.#stops.findIndex(({ txid }) => txid === position.txid) : -1;
    const value = place < 0 ? this.#stops.length : place;
    const moment = position ? formatTime(position.time) : (this.#at ?? 'Now');
    this.#slider.valueAsNumber = value;
    this.#slider.ariaValueText = moment;
    byId('track').style.setProperty('--at', String(value / (this.#stops.length || 1)));
    byId<HTMLButtonElement>('latest').disabled = this.#at === undefined;
    document.body.classList.toggle('past', this.#at !== undefined);
    setText(byId('moment'), moment);
    setText(byId('moment-note'), this.#problem || this.#describe(position));
  }

  #describe(position: Position | undefined): string {
    if (position) return `${formatDuration(Math.max(1000, Date.now() - Date.parse(position.time)))} ago`;
    return this.#at === undefined && this.#stops.length > 0 ? 'Drag to go back in time' : '';
  }

  #layOut(): void {
    const here = this.#position;
    const isUnlisted = here && !this.#history.some(({ txid }) => txid === here.txid);
    const stops = isUnlisted
      ? [...this.#history, here].sort((a, b) => (a.txid < b.txid ? -1 : 1))
      : this.#history;
    if (stops === this.#stops) return;
    this.#stops = stops;
    this.#slider.max = String(stops.length);
    this.#slider.disabled = stops.length === 0;
    byId('ticks').replaceChildren(...Array.from({ length: stops.length + 1 }, () => element('i')));
    byId('scale').replaceChildren(...this.#labels());
  }

  #labels(): HTMLElement[] {
    const today = new Date().toISOString().slice(0, 10);
    const count = this.#stops.length;
    const places = new Set(LABELLED.map((share) => Math.floor(share * count)));
    return [...places, count].map((place) => {
      const time = this.#stops[place]?.time;
      const text = time?.startsWith(today) ? time.slice(11, 19) : time?.slice(0, 16).replace('T', ' ');
      const label = element('span', {}, count === 0 ? '' : (text ?? 'now'));
      label.style.setProperty('--at', String(place / (count || 1)));
      return label;
    });
  }
}
