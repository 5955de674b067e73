// Small parts that every page uses. Values are only ever given as text, so none is read as markup.
import type { ButtonHTMLAttributes, ComponentChildren } from 'preact';
import { useId } from 'preact/hooks';
import type { Failure, Position } from '../../service/operations/replies.js';
import type { Activity } from '../state/answer.js';
import { whyNotLive } from '../state/health.js';
import { formatMoment, shortTxid } from './format.js';

export interface Parent {
  readonly children?: ComponentChildren;
}

/** For a field that takes code, a name or a time. */
export const VERBATIM = { autocomplete: 'off', spellcheck: false } as const;

export const Button = (props: ButtonHTMLAttributes) => <button type="button" {...props} />;

export const Quiet = (props: ButtonHTMLAttributes) => <Button class="quiet" {...props} />;

interface SegmentsProps {
  readonly label: string;
  /** Each one's name, by its value. */
  readonly choices: Readonly<Record<string, string>>;
  readonly chosen: string;
  choose(value: string): void;
}

export function Segments({ label, choices, chosen, choose }: SegmentsProps) {
  const group = useId();
  return (
    <fieldset class="segments">
      <legend class="unseen">{label}</legend>
      {Object.entries(choices).map(([value, name]) => (
        <label key={value}>
          <input type="radio" name={group} checked={value === chosen} onClick={() => choose(value)} />
          {name}
        </label>
      ))}
    </fieldset>
  );
}

/** A TXID with its leading zeros faint. */
export function Txid({ txid }: { txid: string }) {
  const digits = shortTxid(txid);
  return (
    <span class="txid">
      <span class="zeros">{txid.slice(0, txid.length - digits.length)}</span>
      {digits}
    </span>
  );
}

/** The state that an answer came from. */
export function PositionLabel({ id, of }: { id: string; of: Position | undefined }) {
  return (
    <span id={id} class="position push">
      {of && (
        <>
          TXID <Txid txid={of.txid} /> · {formatMoment(of.time)}
        </>
      )}
    </span>
  );
}

/** `live` is said only while the replica is followed too. */
export function ActivityLabel({
  activity,
  live,
  idle = '',
}: {
  activity: Activity;
  live: string;
  idle?: string;
}) {
  const why = activity === 'live' && whyNotLive.value;
  const text = { idle, live, running: 'Running…', reconnecting: 'Trying again…' }[activity];
  return (
    <span id="activity" data-activity={why ? 'behind' : activity}>
      {why ? `Not current: ${why}` : text}
    </span>
  );
}

export function ErrorBox({ error, children }: Parent & { error: Failure }) {
  return (
    // biome-ignore lint/a11y/noNoninteractiveTabindex: it may scroll
    <div class="error" role="alert" tabIndex={0}>
      <strong>{error.code}</strong>
      <p>{error.message}</p>
      {children}
    </div>
  );
}

/** What stands in the place of a result. */
export function Notice({ title, children }: Parent & { title: string }) {
  return (
    <div class="notice">
      <strong>{title}</strong>
      <p>{children}</p>
    </div>
  );
}

/** A line that says something of the content next to it. */
export function Note({ id, failed, children }: Parent & { id?: string; failed?: unknown }) {
  return children ? (
    <p id={id} class={failed ? 'note failed' : 'note'} role="status">
      {children}
    </p>
  ) : null;
}

export const failureText = ({ code, message }: Failure) => `${code}: ${message}`;
