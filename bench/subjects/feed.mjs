// Reads the feed of changes from `firstTxid` to `lastTxid`, and prints each batch and when it came.
import { writeFileSync } from 'node:fs';
import { now, readJob } from './common.mjs';

const job = readJob();
const { changes } = await import(job.library);
if (!changes) {
  console.error('This version has no feed of changes.');
  process.exit(1);
}

const batches = [];
const rows = [];
// It starts one transaction back, so that the first batch says when the feed is open.
for await (const event of changes(job.url, { from: `txid:${(job.firstTxid - 1).toString(16)}` })) {
  if (event.type !== 'commit') {
    if (event.type !== 'begin') rows.push(event);
    continue;
  }
  const txid = Number.parseInt(event.txid, 16);
  batches.push({ txid, at: now(), changes: rows.splice(0) });
  writeFileSync(job.readyFile, '');
  if (txid >= job.lastTxid) break;
}
console.log(JSON.stringify(batches));
