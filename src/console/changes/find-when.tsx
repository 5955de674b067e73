// "Find when": moves the timeline's two ends to either side of the moment when a condition became true.
import { signal } from '@preact/signals';
import { useLayoutEffect, useRef } from 'preact/hooks';
import type { Finding } from '../../service/operations/replies.js';
import type { Span } from '../http/api.js';
import { formatMoment, shortTxid } from '../page/format.js';
import { failureText, type Parent, Quiet, VERBATIM } from '../page/parts.js';
import { go, link } from '../state/address.js';
import { useAnswer } from '../state/answer.js';
import { type Link, pointOf } from '../state/link.js';

const EXAMPLE = 'a SQL condition, such as: not exists (select 1 from orders where id = 42)';

const typed = signal('');
/** It is dropped when the ends are no longer those that it began from or led to. */
const search = signal<{ condition: string; within?: Span } | undefined>(undefined);
const endsOf = ({ database, page, from, at }: Link) => JSON.stringify([database, page, from, at]);
let ends = '';

link.subscribe((now) => {
  if (endsOf(now) !== ends) search.value = undefined;
});

/** Without `within`, it searches the whole history. */
export function findWhen(condition: string, within?: Span): void {
  [typed.value, ends] = [condition, endsOf(link.value)];
  search.value = { condition, within };
}

function describe({ outcome, first, before }: Finding, isWithin: boolean): string {
  if (outcome === 'never' || !first)
    return `That is not true ${isWithin ? 'at the later point' : 'now'}, so there is no moment to find.`;
  if (outcome === 'always' || !before)
    return `That was true at every point tried, back to the earliest: ${formatMoment(first.time)}.`;
  return `It became true at ${formatMoment(first.time)} (TXID ${shortTxid(first.txid)}). Below is all that changed since the point before.`;
}

export function FindWhen({ children }: Parent) {
  const wanted = search.value;
  const said = useRef<HTMLParagraphElement>(null);
  const {
    value: finding,
    error,
    activity,
  } = useAnswer(
    wanted && {
      subject: wanted,
      round: wanted,
      ask: (api, signal) => api.find(wanted.condition, wanted.within, signal),
    },
  );
  useLayoutEffect(() => {
    if (finding?.outcome !== 'found' || !finding.first || !finding.before) return;
    const found = { from: pointOf(finding.before), at: pointOf(finding.first) };
    ends = endsOf({ ...link.value, ...found });
    go(found);
    // The button that asked is in the rows that are about to be replaced.
    if (wanted?.within) said.current?.focus();
  }, [finding]);
  const submit = (event: Event) => {
    event.preventDefault();
    findWhen(typed.value);
  };
  return (
    <div class="card">
      <form id="find" class="bar" onSubmit={submit}>
        <label for="condition">Find when</label>
        <input
          id="condition"
          placeholder={EXAMPLE}
          {...VERBATIM}
          required
          value={typed.value}
          onInput={(event) => {
            typed.value = event.currentTarget.value;
          }}
        />
        <button type="submit">Find</button>
        {activity === 'running' && (
          <Quiet
            onClick={() => {
              search.value = undefined;
            }}
          >
            Cancel
          </Quiet>
        )}
        {children}
      </form>
      {wanted && (
        <p id="found" ref={said} class={error ? 'note failed' : 'note'} role="status" tabIndex={-1}>
          {activity === 'running'
            ? 'Searching the history…'
            : error
              ? failureText(error)
              : finding && describe(finding, Boolean(wanted.within))}
        </p>
      )}
    </div>
  );
}
