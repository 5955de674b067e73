// "Find when": moves the timeline's two ends to either side of the moment when a condition became true.
import { signal } from '@preact/signals';
import { useLayoutEffect, useRef } from 'preact/hooks';
import type { Finding } from '../../service/operations/replies.js';
import { formatMoment, shortTxid } from '../page/format.js';
import { Button, failureText, type Parent, Quiet, VERBATIM } from '../page/parts.js';
import { go, link } from '../state/address.js';
import { useAnswer } from '../state/answer.js';
import { type Link, pointOf, UNFILTERED } from '../state/link.js';
import { describeMerged } from './cells.js';

const EXAMPLE = 'a SQL condition, such as: not exists (select 1 from orders where id = 42)';

const typed = signal('');
/** It is dropped when the ends are no longer those that it began from or led to. */
const search = signal<{ condition: string; before: string } | undefined>(undefined);
const endsOf = ({ database, page, from, at }: Link) => JSON.stringify([database, page, from, at]);
let ends = '';

link.subscribe((now) => {
  // The page may choose its first From only after a search has begun.
  if (![now, { ...now, from: undefined }].map(endsOf).includes(ends)) search.value = undefined;
});

/** It looks back from `before`, for the last time that the condition became true. */
export function findWhen(condition: string, before = 'latest'): void {
  [typed.value, ends] = [condition, endsOf(link.value)];
  search.value = { condition, before };
}

function describe({ outcome, first, merged }: Finding, isEarlier: boolean): string {
  if (outcome === 'never' || !first)
    return `That is not true at any ${isEarlier ? 'earlier ' : ''}point that is kept.`;
  if (outcome === 'always')
    return `That was true already at the earliest point, ${formatMoment(first.time)}.`;
  const moment = merged
    ? `somewhere in ${describeMerged(merged)}`
    : `at ${formatMoment(first.time)} (TXID ${shortTxid(first.txid)})`;
  return `It became true ${moment}. Below is all that changed since the point before.`;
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
      ask: (api, signal) => api.find(wanted.condition, wanted.before, signal),
    },
  );
  useLayoutEffect(() => {
    if (finding?.outcome !== 'found' || !finding.first || !finding.before) return;
    const found = { from: pointOf(finding.before), at: pointOf(finding.first), ...UNFILTERED };
    ends = endsOf({ ...link.value, ...found });
    go(found);
    // The button that asked has gone.
    if (wanted?.before !== 'latest') said.current?.focus();
  }, [finding]);
  const before = finding?.outcome === 'found' && finding.before;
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
          class="sql"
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
              : finding && describe(finding, wanted.before !== 'latest')}
          {before && (
            <Button class="link" onClick={() => findWhen(wanted.condition, pointOf(before))}>
              Earlier match
            </Button>
          )}
        </p>
      )}
    </div>
  );
}
