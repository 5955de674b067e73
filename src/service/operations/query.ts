import { createHash } from 'node:crypto';
import { invalid } from '../../base/errors.js';
import type { Target } from '../../base/point.js';
import type { Database, Parameters, Queryable, SqlValue } from '../../client/api.js';
import { attachedEntries } from '../../client/attachments.js';
import type { MeteredOptions } from '../../client/rows.js';
import { toBase64 } from '../../output/cells.js';
import type { Timeline } from '../../replica/timeline.js';
import { classify } from '../../sqlite/statements.js';
import type { Call } from './call.js';
import { follow, readsClock, type Send } from './follow.js';
import { assertNotBefore, atPoint, type PointInput, targetOf } from './points.js';
import type { Answer, Rows } from './replies.js';

export interface QueryInput extends PointInput {
  readonly sql: string;
  /** A bigint is an INTEGER, and a number a REAL. So it is in the rows. */
  readonly params?: Parameters;
  /** Other points, by the schema name that each is to have. */
  readonly attach?: Readonly<Record<string, string>>;
  /** Gives the rows that fit the limits, in place of an error. */
  readonly truncate?: boolean;
}

type Attached = Record<string, Database> | undefined;

/** One statement's result. `limits` may be lower than the call's. */
export async function query(
  call: Call,
  input: QueryInput,
  limits?: Pick<MeteredOptions, 'maxRows' | 'maxBytes'>,
): Promise<Answer<SqlValue>> {
  const [others, at] = [input.attach ? await attachedTargets(call, input) : [], await targetOf(call, input)];
  const answer = await atPoint(call, at, (timeline) =>
    attaching(call, others, undefined, async (attach) => {
      const before = classify(input.sql).travels && placeOf(timeline);
      const answer = await run(call, await call.handle(timeline), input, { ...limits, attach });
      if (before && placeOf(timeline) !== before)
        throw invalid('each query stands alone, so a trip in time would not last; send "at" with the query');
      return answer;
    }),
  );
  assertNotBefore(input.minTxid, answer.txid, at);
  return answer;
}

/** Sends the result on `timeline` now, and again whenever it changes, until the call is cancelled. */
export async function liveQuery(
  call: Call,
  timeline: Timeline,
  input: QueryInput,
  send: Send<Answer<SqlValue>>,
): Promise<void> {
  if (classify(input.sql).travels) throw invalid('a trip in time cannot be live: it would set itself off');
  const others = await attachedTargets(call, input);
  // Only the timeline's own moves set a refresh off, so what is attached must stand still.
  if (others.some(([, target]) => target.kind === 'latest'))
    throw invalid('a live query cannot attach the present; follow the present, and attach the past');
  const db = await call.handle(timeline);
  // Only a digest is kept from one result to the next, so a stream that is waiting holds no rows.
  let sent: string | undefined;
  await attaching(call, others, undefined, (attach) =>
    follow(
      call,
      db,
      () => readsClock(call, db, [input.sql]),
      async () => {
        const answer = await run(call, db, input, { attach, timeout: call.limits.timeout });
        const digest = digestOf(answer);
        if (digest !== sent) await send(answer);
        sent = digest;
        return 'done';
      },
    ),
  );
}

export async function run(
  call: Call,
  db: Queryable,
  { sql, params, truncate }: QueryInput,
  more: MeteredOptions,
): Promise<Answer<SqlValue>> {
  // Spreading these objects would take a tenth of a warm request's time.
  const options: MeteredOptions = Object.assign(call.statement(more.maxBytes, more.signal), more, {
    truncate,
  });
  const result: Answer<SqlValue> = await db.query<SqlValue[]>(sql, params, options);
  Object.assign(result.stats, { durationMs: Math.round(result.stats.durationMs * 1000) / 1000 });
  return Object.assign(result, { warnings: call.warnings(result.warnings) });
}

/** Equal for two results only if they show the same. */
function digestOf({ columns, rows, truncated, warnings }: Rows<SqlValue>): string {
  const hash = createHash('sha1').update(JSON.stringify([columns, truncated, warnings]));
  const textOf = (value: SqlValue) => {
    const text = value instanceof Uint8Array ? toBase64(value) : String(value);
    return `${typeof value} ${value === null ? '' : text.length} ${text}`;
  };
  for (const row of rows) hash.update(row.map(textOf).join());
  return hash.digest('base64');
}

/** The names are checked first, as each point may take a listing. */
function attachedTargets(call: Call, { attach }: QueryInput): Promise<(readonly [string, Target])[]> {
  const entries = attachedEntries(attach);
  return Promise.all(entries.map(async ([name, point]) => [name, await call.target(String(point))] as const));
}

/** As `atPoint`, for several. `work` gets the handles by name. */
function attaching<T>(
  call: Call,
  [next, ...rest]: readonly (readonly [string, Target])[],
  found: Attached,
  work: (handles: Attached) => Promise<T>,
): Promise<T> {
  if (!next) return work(found);
  return atPoint(call, next[1], async (timeline) =>
    attaching(call, rest, { ...found, [next[0]]: await call.handle(timeline) }, work),
  );
}

function placeOf(timeline: Timeline): string {
  const { travelling, time, txid } = timeline.status();
  return travelling ? `${time} ${txid}` : 'latest';
}
