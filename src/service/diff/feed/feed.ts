// A feed of changes: a diff from each state of a replica to the next, for as long as it is read.
import { mapConcurrently } from '../../../base/async.js';
import { hasCode, LitetapError } from '../../../base/errors.js';
import { formatTime, LATEST, type Point, parsePoint, positionOf } from '../../../base/point.js';
import { formatTxid } from '../../../base/txid.js';
import type { OpenReplica } from '../../../client/open-replica.js';
import type { BatchMark, FeedEvent } from '../../../history/api.js';
import { changesIn } from '../../../history/changes.js';
import { Comparison } from '../../../history/compare/comparison.js';
import { DiffSnapshot } from '../../../history/compare/snapshot.js';
import { mergedField } from '../../../history/merged.js';
import { Backup, type BackupSource } from '../../../platform/node/backup.js';
import type { Replica } from '../../../replica/replica.js';
import type { View } from '../../../replica/view.js';
import { Selection } from '../../../undo/selection/selection.js';
import type { ChangesOptions } from '../api.js';
import { withCache } from '../diff.js';
import { Stepper } from './stepper.js';

const TREES_AT_ONCE = 16;
const MOST_ATTEMPTS = 3;
/** A batch's `resume`. */
const RESUME = /^(txid:\w+)@(.+)$/;

export function changes(source: BackupSource, options: ChangesOptions): AsyncGenerator<FeedEvent, void> {
  if (options.from === undefined)
    throw new LitetapError('INVALID_ARGUMENT', "a feed needs a point to start from, such as 'latest'");
  const following = { wait: options.wait ?? 0 };
  return Backup.stream(source, withCache(options), (backup) => follow(backup, options), following);
}

async function* follow(backup: Backup, options: ChangesOptions): AsyncGenerator<FeedEvent, void> {
  const [open, { from, integers }] = [backup.opened, options];
  const selection = new Selection(backup, options);
  const { tables } = selection;
  const { stepper, view } = await start(open, from);
  let old = await DiffSnapshot.of(open.replica, view, { signal: open.closed });
  if (!selection.isEverything)
    await selection.check(
      await Comparison.between(open.replica, view, open.replica.head as View, { tables }),
    );
  await readTrees(old, tables);

  for (let attempt = 1; ; ) {
    let hasBegun = false;
    try {
      const next = await old.advance(await stepper.after(old.view));
      const mark =
        next.view.txid > old.view.txid
          ? markOf(old.view, next.view)
          : await correctionOf(open.replica, old.view, next.view);
      if (!mark) {
        old = next;
        continue;
      }
      const comparison = await selection.narrow(await Comparison.of({ old, new: next }, { tables }));
      const found = changesIn(comparison, integers === 'bigint');
      // The first change takes most of the reading, which can still be tried again.
      let [change, count] = [await found.next(), 0];
      hasBegun = true;
      yield { type: 'begin', ...mark };
      for (; !change.done; change = await found.next(), count++) yield change.value;
      yield { type: 'commit', ...mark, changes: count, resume: `txid:${mark.txid}@${mark.time}` };
      [old, attempt] = [next, 1];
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
  if (target.kind === 'txid' && then !== undefined)
    await stepper.spanAfter({ txid: target.txid, time: then });
  if (target.kind === 'latest' || (target.kind === 'txid' && target.txid === head.txid))
    return { stepper, view: head };
  const view = await replica.viewAt(target);
  if (view.history.restarts === undefined)
    throw new LitetapError(
      'POINT_UNAVAILABLE',
      'a feed cannot start from before the replica restarted, or was upgraded from Litestream 0.3',
    );
  return { stepper, view };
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

function markOf(before: View, { txid, time }: View): BatchMark {
  const { merged } = mergedField({ txid, time, before });
  return {
    firstTxid: formatTxid(before.txid + 1n),
    ...positionOf({ txid, time }),
    merged: merged !== undefined,
    ...(merged && { txids: merged.txids, since: formatTime(before.time) }),
  };
}

/** For the batch that leads from one form of a TXID's state to another, if they differ. */
async function correctionOf(replica: Replica, before: View, after: View): Promise<BatchMark | undefined> {
  const lost = await replica.lostWrite(before, after);
  if (lost === 'unknown') {
    const doubt = 'which may hold writes that Litestream skipped; the files to compare it with have expired';
    replica.log.notice(`at TXID ${formatTxid(after.txid)} the feed goes on from a snapshot, ${doubt}`);
  }
  if (typeof lost !== 'object') return undefined;
  replica.log.notice(`${lost.message}; the next batch brings what was skipped`);
  return { firstTxid: formatTxid(lost.from), ...positionOf(after), merged: false, correction: true };
}

function expired({ txid }: View, cause: LitetapError): LitetapError {
  const message = `the feed cannot go on from TXID ${formatTxid(txid)}: the replica no longer holds that state`;
  return new LitetapError('POINT_UNAVAILABLE', message, { cause });
}
