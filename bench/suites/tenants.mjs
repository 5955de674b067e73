// What a directory of 1,000 databases costs, with default options, when 20 of them are busy.
import { cpSync, existsSync, linkSync, mkdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fixture } from '../../test/support/fixtures.mjs';
import * as format from '../harness/format.mjs';
import { runSubject } from '../harness/sides.mjs';

const TENANTS = 1000;
const BUSY = 20;
/** Just past `restAfter`, so that the tenants left open by the visit have stopped polling. */
const SETTLE_MS = 11_000;
const BUSY_MS = 10_000;
const WRITE_EVERY_MS = 3000;

const PHASES = {
  list: 'list them',
  visit: 'open and query each',
  settle: `${BUSY} busy, others just used`,
  busy: `${BUSY} busy, others idle`,
};

/** Each tenant is the same small replica, which the real Litestream wrote. */
function makeTenants(folder, shop) {
  const [original, tree] = [join(folder, 'original'), join(folder, 'tenants')];
  cpSync(shop.path, original, { recursive: true });
  const names = Array.from({ length: TENANTS }, (_, index) => `region-${index % 10}/tenant-${index}.db`);
  for (const name of names) {
    for (const { key } of shop.files) {
      mkdirSync(dirname(join(tree, name, key)), { recursive: true });
      linkSync(join(original, key), join(tree, name, key));
    }
  }
  return { tree, names };
}

async function measure(context) {
  const shop = fixture('shop');
  const folder = context.scratch();
  const { tree, names } = makeTenants(folder, shop);
  const busy = names.slice(0, BUSY);
  const url = await context.s3.serve('tenants', tree);
  const showBusy = (upTo) =>
    Promise.all(busy.map((name) => context.s3.serve(`tenants/${name}`, shop.path, { upTo })));
  await showBusy(1);

  const readyFile = join(folder, 'ready');
  let running = true;
  const reading = runSubject(context, 'tenants.mjs', {
    url,
    busy,
    readyFile,
    sql: shop.queries.counts,
    expected: Object.fromEntries(shop.states.map(({ txid, results }) => [txid, results.counts])),
    concurrency: 16,
    queryEveryMs: 100,
    settleMs: SETTLE_MS,
    busyMs: BUSY_MS,
  }).finally(() => {
    running = false;
  });
  const write = async () => {
    while (running && !existsSync(readyFile)) await sleep(20);
    const writes = shop.states.slice(1).map(async (_, index) => {
      await sleep(WRITE_EVERY_MS * (index + 1));
      await showBusy(index + 2);
    });
    await Promise.all(writes);
  };
  const [{ report }] = await Promise.all([reading, write()]);
  if (report.tenants !== TENANTS) throw new Error(`${report.tenants} of ${TENANTS} were found`);
  if (report.txids.some((txid) => txid !== shop.latest.txid)) throw new Error('a busy tenant fell behind');

  const rows = [];
  for (const { name, start, end, queries, peak } of report.phases) {
    const requests = await context.s3.requests(start, end);
    const toOthers = requests.filter(
      ({ key }) => !busy.some((tenant) => key.startsWith(`tenants/${tenant}/`)),
    );
    rows.push({
      phase: PHASES[name],
      time: format.time(end - start),
      queries,
      requests: requests.length,
      'a second': Math.round((requests.length * 1000) / (end - start)),
      [`not for the ${BUSY}`]: toOthers.length,
      fetched: format.bytes(requests.reduce((sum, { bytes }) => sum + bytes, 0)),
      'peak memory': format.bytes(peak.rss),
      open: peak.openDatabases,
      workers: peak.workers,
      'OS threads': peak.threads,
    });
  }
  return rows;
}

export const cases = [{ id: 'tenants', measure }];

export const tables = (results) => [
  { title: `${TENANTS.toLocaleString('en-US')} tenants`, rows: results.flat() },
];
