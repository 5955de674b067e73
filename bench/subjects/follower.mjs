// Follows a replica from its TXID to `lastTxid`, and prints when it saw each one and what it then read.
import { writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { now, readJob } from './common.mjs';

const job = readJob();
const { open } = await import(job.library);
const db = await open(job.url, job.options);
await db.get(job.sql);
const first = Number.parseInt(db.status().txid, 16) + 1;

// Only listening, as waitFor() may poll sooner than the interval.
const changes = [];
db.on('change', (status) => changes.push({ txid: Number.parseInt(status.txid, 16), at: now() }));
writeFileSync(job.readyFile, '');

const seen = [];
for (let txid = first; txid <= job.lastTxid; txid++) {
  const deadline = now() + 10_000;
  while (!(changes.at(-1)?.txid >= txid)) {
    if (now() > deadline) throw new Error(`TXID ${txid} did not appear in 10 s`);
    await sleep(20);
  }
  const { at } = changes.find((change) => change.txid >= txid);
  const result = await db.query(job.sql, undefined, { rowMode: 'array' });
  seen.push({ txid, at, readTxid: Number.parseInt(result.txid, 16), value: result.rows[0][0] });
}
await db.close();
console.log(JSON.stringify(seen));
