// A slider with one stop for each point in the replica's history, and a last one for now. Stops are evenly
// spaced, since compaction leaves recent points seconds apart and old ones hours apart. To compare two points,
// a second slider chooses the earlier one.
import { useRef, useState } from 'preact/hooks';
import type { Position } from '../../service/operations/replies.js';
import { formatAge, formatMoment, warningText } from '../page/format.js';
import { Button } from '../page/parts.js';
import { link, travel } from '../state/address.js';
import { now } from '../state/clock.js';
import { isBlank, pointOf } from '../state/link.js';
import { type End, outcomeOf, positionOf } from '../state/points.js';
import { history, points } from '../state/server.js';
import { type Label, Scale, shortTime } from './scale.js';
import { TimeField, ZoneField, zoneReading } from './time-fields.js';

const LABELS = 6;

/** The history may not list the states that the ends stand for. */
function stopsWith(ends: readonly End[]): Position[] {
  const all = [...ends.flatMap((end) => positionOf(end) ?? []), ...points.value];
  return [...new Map(all.map((stop) => [stop.txid, stop])).values()].sort((a, b) =>
    a.txid < b.txid ? -1 : 1,
  );
}

function labelsOf(stops: readonly Position[]): Label[] {
  const count = stops.length;
  const places = new Set(
    Array.from({ length: count && LABELS + 1 }, (_, i) => Math.floor((i * count) / LABELS)),
  );
  return [...places].map((place) => {
    const time = stops[place]?.time;
    return { share: place / count, text: time ? `${shortTime(time)}${place === 0 ? ' UTC' : ''}` : 'now' };
  });
}

function momentOf(end: End): string {
  const position = positionOf(end);
  return position ? formatMoment(position.time) : (link.value[end] ?? (end === 'at' ? 'Now' : '…'));
}

function MomentNote() {
  const time = positionOf('at')?.time;
  if (history.value instanceof Error) return <>The history cannot be read just now.</>;
  if (link.value.page === 'changes') return null;
  if (!time) return <>{!link.value.at && points.value.length > 0 && 'Drag to go back in time'}</>;
  return (
    <>{[formatAge((now.value - Date.parse(time)) / 1000), zoneReading(time)].filter(Boolean).join(' · ')}</>
  );
}

/** What the server said of a typed time. Its refusal takes the place of a page's rows, if the page has any. */
function warningsOf(end: End): readonly string[] {
  const outcome = outcomeOf(end);
  if (outcome instanceof Error) return isBlank(link.value) ? [outcome.message] : [];
  return outcome?.warnings ?? [];
}

export function Timeline() {
  const isRange = link.value.page === 'changes';
  const ends: End[] = isRange ? ['from', 'at'] : ['at'];
  const track = useRef<HTMLDivElement>(null);
  // Stops must not move under the pointer.
  const [dragged, setDragged] = useState<Position[]>();
  const stops = dragged ?? stopsWith(ends);
  const last = stops.length;
  const placeOf = (end: End) => {
    const place = stops.findIndex(({ txid }) => txid === positionOf(end)?.txid);
    return place >= 0 && ends.includes(end) ? place : end === 'at' ? last : 0;
  };
  const pointAt = (place: number) => stops[place] && pointOf(stops[place]);
  /** One end pushes the other along, so that they never cross. */
  const slide = (end: End, wanted: number) => {
    if (!isRange) return travel({ at: pointAt(wanted) });
    const place = end === 'at' ? Math.max(1, wanted) : Math.min(last - 1, wanted);
    const pushed =
      end === 'at'
        ? place <= placeOf('from') && { from: pointAt(place - 1) }
        : place >= placeOf('at') && { at: pointAt(place + 1) };
    travel({ [end]: pointAt(place), ...pushed });
  };
  const startDrag = () => {
    setDragged(stops);
    for (const name of ['pointerup', 'pointercancel'])
      addEventListener(name, () => setDragged(undefined), { once: true });
  };
  const backToNow = () => {
    travel({ at: undefined });
    track.current?.querySelector<HTMLElement>('#slider')?.focus();
  };
  const warnings = warningText({ warnings: ends.flatMap(warningsOf) });
  return (
    <section id="timeline" class="card" aria-label="Timeline">
      <div class="bar">
        <strong id="moment">{ends.map(momentOf).join(' → ')}</strong>
        <span id="moment-note" class="muted">
          <MomentNote />
        </span>
        <span id="go" class="push">
          {isRange && (
            <TimeField end="from" label="Compare from a time or TXID" placeholder="From: 1 hour ago" />
          )}
          <TimeField
            end="at"
            label="Go to a time or TXID"
            placeholder={isRange ? 'To: 5 minutes ago' : 'Go to: 10 minutes ago'}
          />
          <ZoneField />
        </span>
        <Button id="latest" disabled={link.value.at === undefined} onClick={backToNow}>
          Back to now
        </Button>
      </div>
      {warnings && (
        <p id="time-warning" class="note" role="alert">
          {warnings}
        </p>
      )}
      <div
        id="track"
        ref={track}
        style={{ '--from': placeOf('from') / (last || 1), '--at': placeOf('at') / (last || 1) }}
      >
        <div id="ticks" aria-hidden="true">
          {Array.from({ length: last + 1 }, () => (
            <i />
          ))}
        </div>
        {ends.map((end) => (
          <label key={end}>
            <span class={isRange ? 'end' : 'unseen'}>
              {isRange ? { from: 'From', at: 'To' }[end] : 'Point in history'}
            </span>
            <input
              type="range"
              id={end === 'at' ? 'slider' : 'from-slider'}
              max={last}
              value={placeOf(end)}
              disabled={last === 0}
              aria-valuetext={momentOf(end)}
              onPointerDown={startDrag}
              onInput={(event) => slide(end, event.currentTarget.valueAsNumber)}
            />
          </label>
        ))}
      </div>
      <Scale id="scale" labels={labelsOf(stops)} />
    </section>
  );
}
