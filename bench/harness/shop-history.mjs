// The shop's last transactions: played to a reader one at a time, and checked against native SQLite.
// Each adds ten orders, refunds five and changes one customer.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { answerOf, runSubject, truth } from './sides.mjs';
import { now } from './slow-s3.mjs';

export const ORDERS_PER_TRANSACTION = 10;
const ROWS_PER_TRANSACTION = 16;

/**
 * Runs a subject on the replica without its last `count` files, then adds each after `pause(index)` ms.
 * Gives the subject's `report`, and `shownAt`, the time at which each TXID appeared.
 */
export async function replay(context, dataset, script, job, { count, pause }) {
  const { folder, txid: lastTxid } = dataset;
  const show = (upTo) => context.s3.serve(`${dataset.name}-growing`, folder, { upTo });
  const readyFile = join(context.scratch(), 'ready');
  const firstTxid = lastTxid - count;
  const url = await show(firstTxid);
  let running = true;
  const reading = runSubject(context, script, { ...job, url, firstTxid, lastTxid, readyFile }).finally(() => {
    running = false;
  });

  const shownAt = new Map();
  const publish = async () => {
    while (running && !existsSync(readyFile)) await sleep(20);
    let due = now();
    for (let index = 0; running && index < count; index++) {
      due += pause(index);
      await sleep(Math.max(due - now(), 0));
      await show(firstTxid + 1 + index);
      shownAt.set(firstTxid + 1 + index, now());
    }
  };
  const [{ report }] = await Promise.all([reading, publish()]);
  return { report, shownAt };
}

/** Fails unless `changes` are those of the last `count` transactions, leaving each row as the source has it. */
export async function checkChanges(context, dataset, changes, count) {
  const agree = async (sql, rows) => answerOf(rows) === (await truth(context, dataset, { sql })).answer;
  const inserted = changes.filter(({ type }) => type === 'insert').map(({ key }) => [key.id]);
  const newest = `SELECT id FROM orders ORDER BY id DESC LIMIT ${count * ORDERS_PER_TRANSACTION}`;
  if (
    !(await agree(
      newest,
      inserted.sort(([a], [b]) => b - a),
    ))
  )
    throw new Error("the inserted rows are not native SQLite's newest");
  for (const table of ['orders', 'customers']) {
    const last = new Map(
      changes.filter((change) => change.table === table).map(({ key, new: row }) => [key.id, row]),
    );
    const ids = [...last.keys()].sort((a, b) => a - b);
    const rows = ids.map((id) => Object.values(last.get(id)));
    if (ids.length === 0 || !(await agree(`SELECT * FROM ${table} WHERE id IN (${ids}) ORDER BY id`, rows)))
      throw new Error(`the changes to ${table} do not lead to native SQLite's rows`);
  }
  if (changes.length > count * ROWS_PER_TRANSACTION) throw new Error('more rows changed than were written');
}
