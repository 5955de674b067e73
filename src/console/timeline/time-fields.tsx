// The fields for typing a time, and the zone in which it is read.
import { useLayoutEffect, useRef } from 'preact/hooks';
import { formatMoment } from '../page/format.js';
import { VERBATIM } from '../page/parts.js';
import { link, travel } from '../state/address.js';
import { pointOf, toPoint } from '../state/link.js';
import type { End } from '../state/points.js';
import { points, status } from '../state/server.js';
import { chooseZone, chosenZone, OWN_ZONES } from '../state/zone.js';

/** A time to the second takes in that whole second, so it leads to the state that was labelled with it. */
function typedPoint(text: string): string | undefined {
  const labelled = points.value.findLast(({ time }) => formatMoment(time) === text.trim());
  return labelled
    ? pointOf(labelled)
    : toPoint(text.replace(/(?<![+\d:])\d\d?:\d\d:\d\d(?![\d.,:])/, '$&.999'));
}

export function TimeField({ end, label, placeholder }: { end: End; label: string; placeholder: string }) {
  const input = useRef<HTMLInputElement>(null);
  const recent = useRef<{ typed?: string; last?: string }>({}).current;
  const point = link.value[end];
  // A typed time stays while it is asked for and turned into a TXID, and goes when that end moves again.
  useLayoutEffect(() => {
    const isTyped = recent.typed !== undefined && [point, recent.last].includes(recent.typed);
    if (input.current && (!isTyped || point === undefined) && !input.current.matches(':focus'))
      input.current.value = '';
    recent.last = point;
  }, [point]);
  const onKeyDown = ({ key, isComposing }: KeyboardEvent) => {
    if (key !== 'Enter' || isComposing || !input.current) return;
    recent.typed = typedPoint(input.current.value);
    travel({ [end]: recent.typed });
    input.current.select();
  };
  return (
    <input ref={input} aria-label={label} enterkeyhint="go" {...{ placeholder, onKeyDown, ...VERBATIM }} />
  );
}

const zoneInUse = () => chosenZone.value ?? status.value?.timeZone ?? 'UTC';

export function ZoneField() {
  const servers = status.value?.timeZone ?? 'UTC';
  const choose = ({ value }: HTMLSelectElement) => chooseZone(value === servers ? undefined : value);
  return (
    <label class="muted" title="A typed time that names no zone is read in this one">
      in{' '}
      <select
        id="zone"
        aria-label="Zone in which typed times are read"
        value={zoneInUse()}
        onChange={(event) => choose(event.currentTarget)}
      >
        {[...new Set([servers, ...OWN_ZONES])].map((zone) => (
          <option key={zone}>{zone}</option>
        ))}
      </select>
    </label>
  );
}

/** What the chosen zone's clocks read at `time`. Empty if that is what UTC's read. */
export function zoneReading(time: string): string {
  const read = (timeZone: string) => new Date(time).toLocaleString('sv-SE', { timeZone });
  const [there, utc] = [read(zoneInUse()), read('UTC')];
  if (there === utc) return '';
  return `${there.startsWith(utc.slice(0, 10)) ? there.slice(11) : there} in ${zoneInUse()}`;
}
