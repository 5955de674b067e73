// A slider with one stop for each point in the replica's history, and a last one for now. Stops are evenly
// spaced, since compaction leaves recent points seconds apart and old ones hours apart. To compare two points,
// a second slider chooses the earlier one.
import type { Position } from '../http/replies.js';
import { byId, element, setNote, setText } from '../page/dom.js';
import { formatAge, formatTime } from '../page/format.js';
import { type Link, pointOf, toPoint } from '../page/link.js';
import { Scale, shortTime } from './scale.js';
import { ZoneChoice } from './zone-choice.js';

const LABELS = 6;

type Ends = Pick<Link, 'at' | 'from'>;

export class Timeline {
  readonly zone = new ZoneChoice(() => this.#render());
  readonly #sliders = { at: byId<HTMLInputElement>('slider'), from: byId<HTMLInputElement>('from-slider') };
  readonly #inputs = { at: byId<HTMLInputElement>('go-to'), from: byId<HTMLInputElement>('go-from') };
  readonly #scale = new Scale(byId('scale'));
  readonly #travel: (ends: Partial<Ends>) => void;
  #history: readonly Position[] = [];
  #stops: readonly Position[] = [];
  #ends: Ends = { at: undefined };
  #isRange = false;
  /** The states that the ends were last found to stand for. The history may not list them. */
  #found: { at?: Position; from?: Position } = {};
  #dragging = false;
  #problem = '';

  constructor(travel: (ends: Partial<Ends>) => void) {
    this.#travel = travel;
    for (const end of ['at', 'from'] as const) {
      const [slider, input] = [this.#sliders[end], this.#inputs[end]];
      slider.oninput = () => this.#slide(end, slider.valueAsNumber);
      slider.onpointerdown = () => {
        this.#dragging = true;
      };
      input.onkeydown = ({ key, isComposing }) => {
        if (key !== 'Enter' || isComposing) return;
        travel({ [end]: toPoint(input.value) });
        input.select();
      };
    }
    for (const end of ['pointerup', 'pointercancel']) {
      addEventListener(end, () => {
        this.#dragging = false;
      });
    }
    byId('latest').onclick = () => {
      this.#inputs.at.value = '';
      travel({ at: undefined });
      this.#sliders.at.focus();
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

  clear(): void {
    this.#found = {};
    this.setHistory([]);
  }

  show({ at, from }: Ends, isRange: boolean): void {
    const ends = { at, from: isRange ? from : undefined };
    for (const end of ['at', 'from'] as const) {
      // A typed time stays while it is asked for and turned into a TXID, and goes when that end moves again.
      const [typed, old] = [toPoint(this.#inputs[end].value), this.#ends[end]];
      if (ends[end] !== old && typed !== ends[end] && typed !== old) this.#inputs[end].value = '';
    }
    this.#ends = ends;
    this.#isRange = isRange;
    this.#render();
  }

  setFound(end: keyof Ends, { txid, time }: Position): void {
    this.#found[end] = { txid, time };
    this.#render();
  }

  /** What the server said of a typed time. */
  warn(warnings: readonly string[]): void {
    setNote(byId('time-warning'), warnings.map((warning) => `Warning: ${warning}.`).join('\n'));
  }

  /** One end pushes the other along, so that they never cross. */
  #slide(end: keyof Ends, wanted: number): void {
    const pointAt = (place: number) => this.#stops[place] && pointOf(this.#stops[place]);
    const last = this.#stops.length;
    this.#inputs[end].value = '';
    if (!this.#isRange) {
      this.#travel({ at: pointAt(wanted) });
    } else if (end === 'at') {
      const place = Math.max(1, wanted);
      const isPushing = place <= this.#placeOf('from');
      this.#travel({ at: pointAt(place), ...(isPushing && { from: pointAt(place - 1) }) });
    } else {
      const place = Math.min(last - 1, wanted);
      const isPushing = place >= this.#placeOf('at');
      this.#travel({ from: pointAt(place), ...(isPushing && { at: pointAt(place + 1) }) });
    }
  }

  #positionOf(end: keyof Ends): Position | undefined {
    const isEnd = (position: Position | undefined) => position && pointOf(position) === this.#ends[end];
    return [this.#found[end], ...this.#stops, ...this.#history].find(isEnd);
  }

  #placeOf(end: keyof Ends): number {
    const txid = this.#positionOf(end)?.txid;
    const place = this.#stops.findIndex((stop) => stop.txid === txid);
    if (place >= 0) return place;
    return end === 'at' ? this.#stops.length : 0;
  }

  #render(): void {
    if (!this.#dragging) this.#layOut();
    const [at, from] = (['at', 'from'] as const).map((end) => {
      const [position, place] = [this.#positionOf(end), this.#placeOf(end)];
      const moment = position ? formatTime(position.time) : (this.#ends[end] ?? (end === 'at' ? 'Now' : '…'));
      this.#sliders[end].valueAsNumber = place;
      this.#sliders[end].ariaValueText = moment;
      byId('track').style.setProperty(`--${end}`, String(place / (this.#stops.length || 1)));
      return moment;
    });
    const isPast = this.#ends.at !== undefined;
    this.#sliders.at.ariaLabel = this.#isRange ? 'To' : 'Point in history';
    this.#inputs.at.placeholder = this.#isRange ? 'To: 5 minutes ago' : 'Go to: 10 minutes ago';
    byId<HTMLButtonElement>('latest').disabled = !isPast;
    document.body.classList.toggle('past', isPast);
    setText(byId('moment'), this.#isRange ? `${from} → ${at}` : `${at}`);
    setText(byId('moment-note'), this.#problem || this.#describe());
  }

  #describe(): string {
    const position = this.#positionOf('at');
    if (this.#isRange) return '';
    if (!position) return !this.#ends.at && this.#stops.length > 0 ? 'Drag to go back in time' : '';
    const age = formatAge((Date.now() - Date.parse(position.time)) / 1000);
    return [age, this.zone.reading(position.time)].filter(Boolean).join(' · ');
  }

  #layOut(): void {
    const ends = [this.#positionOf('from'), this.#positionOf('at')].flatMap((end) => end ?? []);
    const byTxid = new Map([...ends, ...this.#history].map((stop) => [stop.txid, stop]));
    const stops = [...byTxid.values()].sort((a, b) => (a.txid < b.txid ? -1 : 1));
    if (stops.length > 0 && JSON.stringify(stops) === JSON.stringify(this.#stops)) return;
    this.#stops = stops;
    const count = stops.length;
    for (const slider of Object.values(this.#sliders)) {
      slider.max = String(count);
      slider.disabled = count === 0;
    }
    byId('ticks').replaceChildren(...Array.from({ length: count + 1 }, () => element('i')));
    const places = new Set(Array.from({ length: LABELS + 1 }, (_, i) => Math.floor((i * count) / LABELS)));
    const labels = [...places].map((place) => {
      const time = stops[place]?.time;
      return { share: place / count, text: time ? `${shortTime(time)}${place === 0 ? ' UTC' : ''}` : 'now' };
    });
    this.#scale.show(count === 0 ? [] : labels);
  }
}
