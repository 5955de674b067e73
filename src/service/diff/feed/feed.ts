// A feed of changes: a diff from each state of a replica to the next, for as long as it is read.
import { ignore, mapConcurrently, onAbort } from '../../../base/async.js';
import { hasCode, LitetapError, throwIfAborted } from '../../../base/errors.js';
import { formatTime, LATEST, type Point, parsePoint } from '../../../base/point.js';
import { formatTxid } from '../../../base/txid.js';
import type { OpenReplica } from '../../../client/open-replica.js';
import type { BatchMark, FeedEvent } from '../../../history/api.js';
import { changesIn } from '../../../history/changes.js';
import { Comparison } from '../../../history/compare/comparison.js';
import { DiffSnapshot } from '../../../history/compare/snapshot.js';
import { assertTablesExist } from '../../../history/schema/pairing.js';
import { openReplica, type Source } from '../../../platform/node/open-replica.js';
import type { View } from '../../../replica/view.js';
import type { ChangesOptions } from '../api.js';
import { withCache } from '../diff.js';
import { Stepper } from './stepper.js';

const TREES_AT_ONCE = 16;
const MOST_ATTEMPTS = 3;
/** A batch's `resume`. */
const RESUME = /^(txid:\w+)@(.+)$/;

export async function* changes(source: Source, options: ChangesOptions): AsyncGenerator<FeedEvent, void> {
  const { signal } = options;
  if (options.from === undefined)
    throw new LitetapError('INVALID_ARGUMENT', "a feed needs a point to start from, such as 'latest'");
  const settings = { ...withCache(options), wait: options.wait ?? 0, hydrate: false, workers: 1 };
  const open = await openReplica(source, settings, { warmUp: true });
  const stop = signal ? onAbort(signal, () => void open.close().catch(ignore)) : ignore;
  try {
    for await (const event of follow(open, options)) {
      throwIfAborted(signal);
      yield event;
    }
  } catch (error) {
    // Cancelling closes the replica, which the work knows only as `CLOSED`.
    throwIfAborted(signal);
    throw error;
  } finally {
    stop();
    await open.close();
  }
}

async function* follow(
  open: OpenReplica,
  { from, tables, integers }: ChangesOptions,
): AsyncGenerator<FeedEvent, void> {
  const { stepper, view } = await start(open, from);
  let old = await DiffSnapshot.of(open, view, { signal: open.closed });
  if (tables !== undefined) {
    const newest = await DiffSnapshot.of(open, open.replica.head as View, old);
    assertTablesExist(tables, await Promise.all([old.schema(), newest.schema()]));
  }
  await readTrees(old, tables);

  for (let attempt = 1; ; ) {
    let hasBegun = false;
    try {
      const next = await old.advance(await stepper.after(old.view));
      // A step's own file says which pages were written, so no listing could rule out more.
      const comparison = await Comparison.of({ old, new: next }, { tables, list: async () => [] });
      const mark = markOf(old.view, next.view);
      let count = 0;
      for await (const change of changesIn(comparison, integers === 'bigint')) {
        hasBegun = true;
        if (count++ === 0) yield { type: 'begin', ...mark };
        yield change;
      }
      hasBegun = true;
      if (count === 0) yield { type: 'begin', ...mark };
      yield { type: 'commit', ...mark, changes: count, resume: `txid:${mark.txid}@${mark.time}` };
      const renewed = await stepper.renew(next.view);
      [old, attempt] = [renewed === next.view ? next : await next.advance(renewed), 1];
    } catch (error) {
      // Compaction may have merged this step into a larger one.
      if (hasBegun || !hasCode(error, 'SNAPSHOT_EXPIRED')) throw error;
      if (attempt++ === MOST_ATTEMPTS) throw expired(old.view, error);
      stepper.forget();
    }
  }
}

async function start(open: OpenReplica, from: Point): Promise<{ stepper: Stepper; view: View }> {
  const { replica } = open;
  const [, point = from, time] = (typeof from === 'string' && RESUME.exec(from.trim())) || [];
  const target = await parsePoint(point, replica);
  const then = time === undefined ? undefined : Date.parse(time);
  if (Number.isNaN(then))
    throw new LitetapError('INVALID_TIME', "what follows @ must be a time, as in a batch's resume");
  const { view: head } = (await open.timelineAt(LATEST)).now;
  if (hasCode(replica.health.error, 'UNSUPPORTED')) throw replica.health.error;
  const stepper = new Stepper(replica);
  if (target.kind === 'txid' && then !== undefined) await stepper.assertSameHistory(target.txid, then);
  if (target.kind === 'latest' || (target.kind === 'txid' && target.txid === head.txid))
    return { stepper, view: head };
  const view = await replica.viewAt(target);
  if (view.history.restarts < 0)
    throw new LitetapError(
      'POINT_UNAVAILABLE',
      'a feed cannot start from before the replica restarted, or was upgraded from Litestream 0.3',
    );
  return { stepper, view: await stepper.renew(view) };
}

/** Done ahead, so that the first batch does not wait for it. */
async function readTrees(snapshot: DiffSnapshot, tables: readonly string[] | undefined): Promise<void> {
  const schema = await snapshot.schema();
  const roots = tables
    ? tables.flatMap((name) => schema.table(schema.find('table', name))?.root ?? [])
    : schema.roots;
  if (snapshot.view.pageCount > 0)
    await mapConcurrently(roots, TREES_AT_ONCE, (root) => snapshot.slots(root));
}

function markOf(before: View, after: View): BatchMark {
  return {
    firstTxid: formatTxid(before.txid + 1n),
    txid: formatTxid(after.txid),
    time: formatTime(after.time),
    merged: after.txid > before.txid + 1n,
  };
}

function expired({ txid }: View, cause: LitetapError): LitetapError {
  const message = `the feed cannot go on from TXID ${formatTxid(txid)}: the replica no longer holds that state`;
  return new LitetapError('POINT_UNAVAILABLE', message, { cause });
}
